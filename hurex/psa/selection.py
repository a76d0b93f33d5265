"""Which outcomes of a model the user means, and which of its events are human.

An outcome is an end state, a sequence or a fault tree. An event's code is its index in the model.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import combinations
from pathlib import Path

from hurex.errors import DataError, UsageError
from hurex.files import PathLike
from hurex.messages import Message
from hurex.names import as_list, file_key, hint, listed, quote
from hurex.notices import Notice, note, routine
from hurex.psa.model import END_STATE, FAULT_TREE, KINDS, SEQUENCE, Model, Outcome
from hurex.psa.reading import read_events, read_model
from hurex.requests.events import TotalRequest

HUMAN_EVENTS_GUESSED = (
    note(
        "human_events_guessed", "Which events are human is a guess. Name yours with {option.human}."
    ),
    routine(
        "human_events_rule",
        "The guess at human events takes those with a SPAR-H worksheet; with XHE, HFE, HEP, OA or "
        "OPA as a part of the name; or with operator, crew or human in the name or the "
        "description. HE counts only with no description, since it may be helium. It leaves out "
        "XHE-XL and XHE-XX, which are repairs and convolution factors.",
    ),
)
_NAME = re.compile(r"(?<![A-Z])(XHE|HFE|HEP|OA|OPA)(?![A-Z])", re.IGNORECASE)
_WEAK_NAME = re.compile(r"(?<![A-Z])HE(?![A-Z])", re.IGNORECASE)
_PEOPLE = re.compile(
    r"(?<!motor.)(?<!valve.)(?<!\bair.)\b(operator|crew|human)s?\b|\bop\.? error", re.IGNORECASE
)
_BETWEEN_WORDS = re.compile(r"_|(?<=[a-z])(?=[A-Z])")
_NOT_HUMAN = re.compile(r"XHE-X[LX]-", re.IGNORECASE)


def _matching(pattern: str, names: Sequence[str], what: str) -> list[int]:
    """The indices of the `names` that match a shell pattern, ignoring case.

    An exact name is tried first, since it may have brackets that a pattern would read otherwise. If
    nothing matches, the error calls the names `what`, such as "event".
    """
    keys, wanted = list(map(file_key, names)), file_key(pattern)
    matches = [index for index, name in enumerate(keys) if name == wanted]
    matches = matches or [index for index, name in enumerate(keys) if fnmatchcase(name, wanted)]
    if not matches:
        raise UsageError(f"{quote(pattern)} matches no {what}. {hint(pattern, names)}")
    return matches


def _looks_human(name: str, description: str) -> bool:
    """The guess that `HUMAN_EVENTS_GUESSED` describes, from a name and a description."""
    words = f"{_BETWEEN_WORDS.sub(' ', name)}; {description}"
    named = _NAME.search(name) or (_WEAK_NAME.search(name) and not description)
    return bool(named or _PEOPLE.search(words)) and not _NOT_HUMAN.search(name)


def human_events(model: Model, patterns: Sequence[str]) -> list[int]:
    """The codes of the events that match the patterns, or with no patterns, a guess.

    A pattern also matches the common-cause events of which it names a member.
    """
    if patterns:
        names, codes = list[str](), list[int]()
        for code, event in enumerate(model.names):
            for name in (event, *model.members.get(event, ())):
                names.append(name)
                codes.append(code)
        return sorted({codes[n] for text in patterns for n in _matching(text, names, "event")})
    described = zip(model.names, model.events.description, strict=True)
    return [
        code
        for code, (name, text) in enumerate(described)
        if name in (model.worksheets or ()) or _looks_human(name, text)
    ]


def listed_events(path: PathLike, patterns: Sequence[str], notices: list[Notice]) -> list[str]:
    """The names of the human events in the model at `path`, or the names that a table there lists.

    `patterns` choose a model's human events. Without any they are guessed, and `notices` gains that
    fact. Templates, which only lend their data to other events, are left out.
    """
    content = read_events(path)
    if not isinstance(content, Model):
        if patterns:
            raise UsageError(
                Message(
                    "{option.human} chooses among a model's events, and this is a list of them."
                )
            )
        return content
    if not patterns:
        notices += HUMAN_EVENTS_GUESSED
    names = (content.names[code] for code in human_events(content, patterns))
    return [name for name in names if name not in content.templates]


def read_outcomes(request: TotalRequest) -> tuple[Model, list[Outcome]]:
    """Reads the model, and finds the end states, sequences or fault trees that the request names.

    If it names none, the model's only end state is taken, or with no end states its only outcome.
    If there are several, the list is empty.
    """
    path, table_of_values = request.model, request.events
    patterns = {
        END_STATE: as_list(request.end_state),
        SEQUENCE: as_list(request.sequence),
        FAULT_TREE: as_list(request.fault_tree),
    }
    kinds = [kind for kind in KINDS if patterns[kind]]
    if len(kinds) > 1:
        raise UsageError(
            "End states, sequences and fault trees hold the same failures, so they cannot be "
            "added. Choose one kind."
        )
    model = read_model(path, kinds or KINDS, events=table_of_values)
    if kinds and not model.outcomes:
        model = read_model(path)  # It has none of that kind, so the other kinds are read.
    if not model.outcomes:
        raise DataError(
            f"{Path(path).name or path} has no cut sets. Solve the model, and export those too."
        )
    if not kinds:
        states = [each for each in model.outcomes if each.kind == END_STATE] or model.outcomes
        return model, states if len(states) == 1 else []
    (kind,) = kinds
    candidates = [each for each in model.outcomes if each.kind == kind]
    # If the model has no end states, its fault trees and sequences stand for them.
    candidates = candidates or (model.outcomes if kind == END_STATE else [])
    names = [each.name for each in candidates]
    indices = {index for text in patterns[kind] for index in _matching(text, names, kind)}
    outcomes = [candidates[index] for index in sorted(indices)]
    _check_exclusive(model, outcomes)
    return model, outcomes


def _check_exclusive(model: Model, outcomes: list[Outcome]) -> None:
    """Refuses outcomes that may overlap, and so cannot be added.

    Sequences exclude each other. End states surely do only if their initiators differ.
    """
    if len(outcomes) == 1:
        return
    if len({each.analysis for each in outcomes}) > 1:
        raise UsageError("These are of several analysis types, which cannot be added. Choose one.")
    initiators = {each: _initiators(model, each) for each in outcomes}
    if outcomes[0].kind == SEQUENCE:
        # By event tree, a sequence that has cut sets and no initiator.
        lacking = {o.tree: o.name for o in outcomes if len(o.cut_sets) and not initiators[o]}
        if lacking and len({each.tree for each in outcomes}) > 1:
            raise UsageError(
                "Sequences of several trees cannot be added without their initiators' frequencies. "
                f"There is none for {listed(lacking.values(), most=6)}. Choose those of one tree."
            )
        return
    for first, second in combinations(outcomes, 2):
        both_have_initiators = initiators[first] and initiators[second]
        if initiators[first] & initiators[second] or not both_have_initiators:
            raise UsageError(
                f"{first.name} and {second.name} may overlap, so they are not added. Only end "
                "states with different initiators are. Take one at a time."
            )


def _initiators(model: Model, outcome: Outcome) -> set[int]:
    """The codes of the initiating events in an outcome's cut sets."""
    events = outcome.cut_sets.events
    return set(events[model.frequency[events]].tolist())
