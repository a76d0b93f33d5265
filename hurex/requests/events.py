"""Requests on human failure events, the PSA that they go into, and what to observe next."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.messages import Message
from hurex.names import pick
from hurex.options import Choice, File, Number, PythonOnly, Request, Text, declared
from hurex.requests.shared import (
    Filtered,
    Floored,
    Names,
    OfCells,
    ProfileOption,
    Scoped,
    Seeded,
    WithIntervals,
    declaration,
)

JUDGED, MEASURED, UPDATED, HIGHER = "judged", "measured", "updated", "higher"
"""Which HEP an event adopts."""
DEFAULT_ERROR_FACTOR = 3.0

HumanOption = Annotated[
    Names,
    Text(
        "Human events",
        "A shell pattern for the model's human events, such as *-XHE-*; by default a guess.",
        example="such as *-XHE-*",
        metavar="PATTERN",
        repeatable=True,
    ),
]
EndStateOption = Annotated[
    Names,
    Text(
        "End state",
        "The model's end state, if it has several. They are added only if their initiators differ.",
        example="if it has several",
        metavar="NAME",
        repeatable=True,
    ),
]
JointFloorOption = Annotated[
    float | None,
    Number(
        "Least joint HEP",
        "The least joint HEP of a combination, such as 1E-5; by default that of the task analysis.",
        example="such as 1E-5",
        least=0,
        most=1,
    ),
]
AnalysisOption = Annotated[
    PathLike | None,
    File(
        "Task analysis",
        "A task analysis. Its adopted HEPs, its dependence and its floor go into the model.",
        query="analysis",
        folder=True,
    ),
]
_METHOD_HELP = (
    "How cut sets add up: bound is the minimal-cut upper bound. By default an end state's "
    "frequency is the sum, and all else is as in the model's own tool."
)
_METHODS = {"bound": "The upper bound", "sum": "Their sum", "exact": "Exact calculation"}


@declaration
class Adopting(Floored):
    """How the events of a task analysis get their HEPs."""

    _: KW_ONLY
    use: Annotated[
        str,
        Choice(
            "HEPs to adopt",
            "Which HEP an event adopts, unless it names its own. updated is the judged one, "
            "updated with the event's own runs, and higher is the higher of those two.",
            choices={
                HIGHER: "Judged, or updated if higher",
                JUDGED: "Judged",
                MEASURED: "Measured",
                UPDATED: "Updated",
            },
        ),
    ] = HIGHER


@declaration
class JudgedHfeRequest(WithIntervals, Seeded, Adopting):
    """A task analysis to quantify with no store."""

    command: ClassVar[str] = "hfe"
    path: Annotated[
        PathLike,
        File(
            "Task analysis",
            "The task analysis: YAML, a workbook, a table of steps, or a folder of tables.",
            metavar="FILE",
            query="analysis",
            argument=True,
            folder=True,
        ),
    ]
    profile: ProfileOption = None
    _: KW_ONLY
    psa: Annotated[
        PathLike | None,
        File(
            "The PSA's own events",
            "The PSA's own events, to compare with: a model, or a table with a column hfe.",
            folder=True,
        ),
    ] = None
    human: HumanOption = None
    joint_floor: JointFloorOption = None


@declaration
class HfeRequest(Scoped, Filtered, JudgedHfeRequest):
    """A task analysis to quantify with a store, whose runs measure its events."""


@declaration
class OfModel(Request):
    """What to take from a PSA's model, and what to change in it."""

    _: KW_ONLY
    human: HumanOption = None
    end_state: EndStateOption = None
    sequence: Annotated[
        Names,
        Text(
            "Or sequences",
            "A sequence or a pattern such as SGTR:*, in place of an end state.",
            example="such as SGTR:*",
            metavar="TREE:NAME",
            repeatable=True,
        ),
    ] = None
    fault_tree: Annotated[
        Names,
        Text(
            "Or a fault tree",
            "A fault tree, in place of an end state.",
            metavar="NAME",
            repeatable=True,
        ),
    ] = None
    events: Annotated[
        PathLike | None,
        File(
            "The events' values",
            "For a model with a row for each cut set: a table of its events, with the columns "
            "name, and probability or frequency.",
        ),
    ] = None
    set: Annotated[
        PathLike | None,
        File(
            "A table of new values",
            "A table of new values, with the columns name and mean, as an export writes it.",
        ),
    ] = None
    dependence: Annotated[
        PathLike | None,
        File(
            "Your answers on dependence",
            "The workbook of combinations, with your answers on their dependence.",
            query="answers",
        ),
    ] = None
    joint_floor: JointFloorOption = None


@declaration
class _ModelFile(Request):
    """A base of its own, so that the model comes first in a Python call."""

    model: Annotated[
        PathLike,
        File(
            "Your PSA's cut sets",
            "A SAPHIRE MAR-D export (a folder, a zip or its .MARD), SCRAM's XML report, or a table "
            "with the columns cut_set, event and probability. A table with a row for each cut set, "
            "such as SAPHIRE's report, needs {option.events}.",
            argument=True,
            folder=True,
        ),
    ]


@declaration
class TotalRequest(WithIntervals, Seeded, OfModel, _ModelFile):
    """A PSA's model by itself, with no task analysis."""

    command: ClassVar[str] = "psa"
    _: KW_ONLY
    method: Annotated[
        str | None,
        Choice("Add cut sets up by", _METHOD_HELP, choices=_METHODS, blank="The usual method"),
    ] = None


@declaration
class PsaRequest(Scoped, Filtered, Adopting, TotalRequest):
    """A model with the HEPs of a task analysis, which a store's runs may measure."""

    unused_without: ClassVar[Mapping[str, tuple[str, ...]]] = dict.fromkeys(
        ["where", "taxonomy", "fixed", "use", "profile", "adjust", "floor"], ("hfe",)
    )
    hfe: AnalysisOption = None
    _: KW_ONLY
    profile: ProfileOption = None

    def for_events(self) -> HfeRequest:
        """The task analysis by itself."""
        return self.part(HfeRequest, path=self.hfe, human=None)


@declaration
class WithModel(Adopting, OfModel):
    """The options of an analysis that has a task analysis and a model among its parts."""

    _: KW_ONLY
    hfe: AnalysisOption = None
    profile: ProfileOption = None
    psa: Annotated[
        PathLike | None,
        File(
            "Your PSA's cut sets",
            "A PSA's model: a SAPHIRE MAR-D export, SCRAM's XML report, or a table of cut sets.",
            query="model",
            folder=True,
        ),
    ] = None
    psa_method: Annotated[
        str | None,
        Choice(
            "Add cut sets up by",
            _METHOD_HELP,
            query="method",
            choices=_METHODS,
            blank="The usual method",
        ),
    ] = None
    psa_options: Annotated[
        Mapping[str, Any] | None,
        PythonOnly("", "The model's options as one dict, named as in `hurex.psa.analyse`."),
    ] = None

    def __post_init__(self) -> None:
        """Moves each entry of `psa_options` to the field of its name ("method" to `psa_method`).

        The level and the seed stay in the dict, since they are for the PSA's total alone.
        """
        of_total = {}
        for typed, value in (self.psa_options or {}).items():
            name = pick(typed, [*declared(OfModel), "method", "use", "level", "seed"], "option")
            if name in ("level", "seed"):
                of_total[name] = value
            else:
                self._set("psa_method" if name == "method" else name, value)
        self._set("psa_options", of_total or None)
        super().__post_init__()

    def for_events(self) -> HfeRequest:
        """The task analysis by itself."""
        return self.part(HfeRequest, path=self.hfe, human=None)

    def for_total(self) -> PsaRequest:
        """The model, with the HEPs of the task analysis if there is one."""
        more = self.psa_options or {}
        return self.part(PsaRequest, model=self.psa, method=self.psa_method, **more)


ErrorFactorOption = Annotated[
    float | None,
    Number(
        "Error factor",
        "Plan to bring each HEP's error factor down to this, with an even chance; by default 3.",
        example="3",
    ),
]


@declaration
class PlanRequest(Scoped, Seeded, WithModel, OfCells):
    """The goal to plan further runs for, and perhaps a PSA whose events to rank."""

    command: ClassVar[str] = "plan"
    _: KW_ONLY
    error_factor: ErrorFactorOption = None
    odds_ratio: Annotated[
        float | None, Number("Odds ratio", "Or show an effect of this size, with 80% power.")
    ] = None
    psf: Annotated[
        str | None,
        Text(
            "Condition",
            "The attribute of that effect; by default one that holds in half of each run.",
            metavar="NAME",
        ),
    ] = None
    per_run: Annotated[
        float | None,
        Number(
            "Opportunities in a run",
            "A cell's opportunities in one run, for counts that name no run.",
            example="if the counts name none",
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if fault := self._fault():
            raise UsageError(fault)

    def _fault(self) -> Message | None:
        """What is wrong with the first faulty option, if any is."""
        factor, ratio = self.error_factor, self.odds_ratio
        if factor is not None and ratio is not None:
            return Message("Give {option.error_factor} or {option.odds_ratio}, one at a time.")
        if factor is not None and not 1 < factor < math.inf:
            return Message("{option.error_factor} must be above 1, such as 3.")
        if ratio is not None and (ratio == 1 or not 1e-6 <= ratio <= 1e6):
            return Message(
                "{option.odds_ratio} must lie between 1E-6 and 1E6 and not be 1, such as 3."
            )
        if self.psf and ratio is None:
            return Message("{option.psf} names what an odds ratio is of. Add {option.odds_ratio}.")
        if self.per_run is not None and not 0 < self.per_run < math.inf:
            return Message("{option.per_run} must be above 0.")
        gives_option_of_model = self.given().keys() & declared(WithModel).keys()
        if gives_option_of_model and not (self.psa and self.hfe):
            return Message("Ranking events needs both {option.psa} and {option.hfe}.")
        return None

    @property
    def target(self) -> float:
        """The odds ratio to show, or else the error factor to reach."""
        return self.odds_ratio or self.error_factor or DEFAULT_ERROR_FACTOR
