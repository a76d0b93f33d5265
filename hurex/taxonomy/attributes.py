"""The catalogue of PSF attributes: the 27 variables of Kim et al. (2016), section III.B."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from hurex.names import key

FLAG, NUMBER, CATEGORY = "flag", "number", "category"
KINDS = (FLAG, NUMBER, CATEGORY)
DATE = "date"
"""The name of the one attribute that is read as dates, and its kind."""
TRACE = "trace"
"""The scope of what is kept to trace or time a performance. It is never offered as a PSF."""
RATING_PREFIX = "sparh_"
_FEWEST_NOTES = 12
_OBSERVER = re.compile(
    "(nameof|lead|main|simulator)?"
    "(reviewer|observer|instructor|evaluator|examiner|trainer|rater|assessor|평가자|관찰자|교관)"
    "(name|initials|id|code|no|nr|number|명|성명|이름)?"
    "|(reviewed|observed|evaluated|rated|assessed|recorded)by"
)

FLAG_WORDS = dict.fromkeys(("true", "t", "yes", "y", "1"), "true") | dict.fromkeys(
    ("false", "f", "no", "n", "0"), "false"
)


def flag_of(text: str) -> str:
    """The text "true" or "false" for a word such as yes or no; blank for any other text."""
    return FLAG_WORDS.get(key(text), "")


@dataclass(frozen=True)
class Attribute:
    """A variable that describes the conditions of a performance, and may be a PSF."""

    name: str
    kind: str
    """`FLAG`, `NUMBER`, `CATEGORY` or `DATE`."""
    scope: str
    """`record` (one value for a whole run), `phase` (may change within a run) or `task`."""
    description: str = ""
    levels: tuple[str, ...] = ()
    synonyms: dict[str, str] = field(default_factory=dict, compare=False)
    """Other spellings of its levels, by their keys."""


def _category(name: str, scope: str, description: str, levels: str, **synonyms: str) -> Attribute:
    """A categorical attribute. `levels` has commas between them, and `synonyms` other spellings."""
    return Attribute(name, CATEGORY, scope, description, tuple(levels.split(", ")), synonyms)


_ATTRIBUTES = (
    _category(
        "plant_type",
        "record",
        "Design that the simulator copies.",
        "WH, OPR1000",
        westinghouse="WH",
    ),
    Attribute("training_experience", FLAG, "record", "Current training covers this scenario."),
    _category("simulation_mode", "record", "Severity of the scenario.", "abnormal, emergency"),
    Attribute("multiple_events", FLAG, "record", "The run combines several initiating events."),
    Attribute("failed_component", FLAG, "record", "Equipment that the crew may use is broken."),
    Attribute("failed_indicator", FLAG, "record", "An alarm or gauge that matters is broken."),
    _category("leadership", "record", "How the shift supervisor leads.", "democratic, commanding"),
    Attribute("cooperative_attitude", FLAG, "record", "The board operators work as a team."),
    Attribute("supervising_level", FLAG, "record", "The technical assistant checks the work."),
    _category(
        "procedure_following_style",
        "record",
        "Whether steps are read out in part or in full.",
        "selective, detailed, both",
        selectiveinstruction="selective",
        detailedinstruction="detailed",
    ),
    _category(
        "communication_strategy",
        "record",
        "Orders only, orders repeated back, or the repeat also confirmed.",
        "1-way, 2-way, 3-way",
        oneway="1-way",
        twoway="2-way",
        threeway="3-way",
    ),
    _category(
        "time_pressure",
        "phase",
        "Abnormal runs: urgent if 30 minutes or less remain. Emergencies: the current phase.",
        "urgent, insignificant, initial response, diagnosis, other",
    ),
    Attribute("task_familiarity", FLAG, "task", "The task is part of a routine power change."),
    Attribute("contingency_action", FLAG, "task", "The step is a procedure's fallback branch."),
    _category(
        "state_identification", "task", "Kind of reading asked for.", "discrete, continuous, both"
    ),
    Attribute("note_or_caution", FLAG, "task", "The demand stands in a note or caution box."),
    Attribute("change_of_procedure", FLAG, "task", "The step points to another procedure."),
    Attribute("substep_count", NUMBER, "task", "Items listed in the step."),
    Attribute("manipulation_count", NUMBER, "task", "Components that the step operates."),
    _category("manipulation_type", "task", "Kind of control movement.", "adjusting, discrete"),
    Attribute("continuous_action_step", FLAG, "task", "The step stays in force once read."),
    Attribute("confusing_statement", FLAG, "task", "The wording uses a negation or an OR."),
    Attribute("parenthesis_constraint", FLAG, "task", "A condition is tucked into brackets."),
    Attribute("decision_criteria_clarity", FLAG, "task", "The step gives the value to look for."),
    Attribute("object_description", FLAG, "task", "The step names the tag, or a likely cause."),
    Attribute("manipulation_means_specified", FLAG, "task", "The step says how to do the control."),
    Attribute("diagnostic_information_clarity", FLAG, "task", "A display points to the cause."),
)
CATALOGUE = {key(attribute.name): attribute for attribute in _ATTRIBUTES}

_PLAIN_NAMES = {
    "multiple_events": "multiple initiating events",
    "failed_component": "a failed component",
    "failed_indicator": "a failed indicator",
    "leadership": "leadership style",
    "cooperative_attitude": "a cooperative attitude",
    "supervising_level": "supervision by the technical assistant",
    "task_familiarity": "familiar tasks",
    "contingency_action": "contingency actions",
    "note_or_caution": "demands in a note or caution",
    "change_of_procedure": "a change of procedure",
    "substep_count": "the number of substeps",
    "manipulation_count": "the number of manipulations",
    "continuous_action_step": "continuous action steps",
    "confusing_statement": "confusing statements",
    "parenthesis_constraint": "conditions in brackets",
    "decision_criteria_clarity": "clear decision criteria",
    "object_description": "a description of the object",
    "manipulation_means_specified": "the means of manipulation specified",
    "diagnostic_information_clarity": "clear diagnostic information",
}


def plain_name(name: str) -> str:
    """An attribute's name as it reads in a sentence."""
    return _PLAIN_NAMES.get(name) or name.replace("_", " ")


def names_observer(name: str) -> bool:
    """Whether a column's name means the person who observed the run, such as "Reviewed by".

    The whole name must match, so "instructor_cue" does not.
    """
    return bool(_OBSERVER.fullmatch(key(name)))


def is_note(name: str, distinct: int, filled_rows: int) -> bool:
    """Whether a column is free text, and so no PSF: it has many values, and few rows share one.

    The column `name` has `distinct` different values in its `filled_rows`. A small table may have a
    row for each level, so fewer than 12 values are never free text. Nor is an attribute of the
    catalogue, or a column of SPAR-H ratings.
    """
    known = key(name) in CATALOGUE or name.startswith(RATING_PREFIX)
    return not known and distinct >= _FEWEST_NOTES and 2 * distinct > filled_rows
