"""A checked task analysis: its steps screened and grouped into events (Boring's steps 1 to 6)."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hurex.errors import DataError, Problem, UsageError
from hurex.hfe.entries import Entries, Entry
from hurex.hfe.vocabulary import DRIVER_ALIASES, DRIVERS, EFFECTS, ERROR_MODES, USES, worksheet_for
from hurex.names import key, parse_pairs, pick, plain, quote
from hurex.notices import Notice
from hurex.requests.events import MEASURED, UPDATED
from hurex.sparh.dependence import Dependence, assess
from hurex.sparh.profile import NOMINAL, WORKSHEETS, Profile
from hurex.tables.times import read_duration
from hurex.taxonomy.attributes import FLAG_WORDS

_NONE = ("", "none", "-", "na")
_EFFECT_WORDS = {"na": "not applicable", "+": "positive", "-": "negative"}


@dataclass
class Step:
    entry: Entry
    number: tuple[int, ...]
    hfe: str
    errors: list[str] = field(default_factory=list)
    recovery_failure: float = 1.0
    is_goal: bool = False

    @property
    def observed_as(self) -> list[str]:
        """The steps in the store that it is."""
        return _names(self.entry["observed_as"])

    @property
    def worksheets(self) -> set[str]:
        """Those that its errors call for."""
        return set(map(worksheet_for, self.errors))

    @property
    def screened(self) -> str:
        """Why a bottom-level step takes no part, if it does not."""
        if self.is_goal or (self.errors and self.hfe):
            return ""
        return "no hardware or safety outcome" if self.errors else "no credible error"


@dataclass
class Event:
    name: str
    entry: Entry
    steps: list[Step] = field(default_factory=list)
    ratings: dict[str, str] = field(default_factory=dict)
    """By worksheet. One that its errors call for is nominal, unless it is rated or omitted."""
    hep: float | None = None
    """The mean by another method, in place of ratings."""
    error_factor: float | None = None
    use: str | None = None
    drivers: dict[str, tuple[str, str]] = field(default_factory=dict)
    after: Event | None = None
    dependence: Dependence = field(default_factory=Dependence)
    recovery_in_psf: bool = False
    recovers: Event | None = None
    available: float | None = None
    """In seconds, for its `last_step`. They count from its `cue_step`, or the run's start."""

    @property
    def is_quantified(self) -> bool:
        return bool(self.steps or self.entry["hep"])

    @property
    def chain(self) -> list[Event]:
        """The sequence that ends with this event."""
        return [*(self.after.chain if self.after else []), self]

    @property
    def worksheets(self) -> set[str]:
        """Those that its steps' errors call for."""
        return {name for step in self.steps for name in step.worksheets}


@dataclass
class Analysis:
    title: str
    steps: list[Step]
    events: list[Event]
    notices: list[Notice]
    psa_events: list[str] = field(default_factory=list)
    joint_floor: float | None = None
    synthetic: bool = False


@contextmanager
def _at(found: Entries, entry: Entry, name: str) -> Iterator[str]:
    """Yields a cell, and turns a complaint about it into a problem at its place."""
    try:
        yield entry[name]
    except UsageError as error:
        found.problems.append(entry.problem(name, error.message))


def _names(text: str) -> list[str]:
    return [name.strip() for name in re.split(r"[,;\n]", text) if key(name) not in _NONE]


def _flag(text: str) -> bool:
    return FLAG_WORDS[pick(text or "no", FLAG_WORDS, "flag")] == "true"


def _number(text: str) -> float:
    try:
        return float(plain(text).replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return math.nan


def _probability(text: str) -> float:
    if not 0 < (value := _number(text)) <= 1:
        raise UsageError(f"{quote(text)} is not a probability. Give a number above 0, up to 1.")
    return value


def _steps(found: Entries) -> list[Step]:
    steps: dict[tuple[int, ...], Step] = {}
    for entry in found.sections["steps"]:
        with _at(found, entry, "id") as text:
            if not re.fullmatch(r"\d{1,6}(\.\d{1,6})*\.?", text):
                raise UsageError(
                    f"{quote(text)} is not an outline number such as 1.2.3. "
                    "In Excel, format the column as text."
                )
            number = tuple(map(int, text.rstrip(".").split(".")))
            if number in steps:
                raise UsageError(
                    f"{text} is used twice. Renumber one; and in Excel format the column as text, "
                    "or 1.10 becomes 1.1."
                )
            steps[number] = Step(entry, number, entry["hfe"])
    ordered = [steps[number] for number in sorted(steps)]
    for step in ordered:
        entry, top = step.entry, (0,) if step.number != (0,) else ()
        if parent := steps.get(step.number[:-1] or top):
            parent.is_goal, step.hfe = True, step.hfe or parent.hfe
        elif step.number[:-1]:
            goal = ".".join(map(str, step.number[:-1]))
            found.problems.append(entry.problem("id", f"its goal {goal} is missing. Add it."))
        step.hfe = "" if key(step.hfe) in _NONE else step.hfe
        if not entry["name"]:
            found.problems.append(entry.problem("name", "it is blank. Say what is to be done."))
        with _at(found, entry, "errors") as text:
            codes = _names(re.sub(r"(?<=\d)\s+", ",", text))
            step.errors = [pick(code, ERROR_MODES, "error mode") for code in codes]
        with _at(found, entry, "recovery_failure") as text:
            step.recovery_failure = _probability(text or "1")
    for step in ordered:
        for name in (
            ("errors", "task_type", "recovery_failure", "observed_as") if step.is_goal else ()
        ):
            if key(step.entry[name]) not in _NONE:
                message = "only a bottom-level step can have this. Move it to one."
                found.problems.append(step.entry.problem(name, message))
    return ordered


def _events(found: Entries, steps: list[Step], profile: Profile) -> list[Event]:
    events = _named_events(found, steps)
    for event in events.values():
        _read_event(found, event, events, profile)
    # An event's place in its sequence is known only once all have their `after`.
    for event in events.values():
        with _at(found, event.entry, "dependence") as text:
            if text and not event.entry["after"] and key(text) != "zero":
                raise UsageError("say which event it depends on, with `after`.")
            if text and event.after:
                given = parse_pairs(text, "dependence") if "=" in text else text
                event.dependence = assess(given, len(event.chain))
    _drivers(found, events, profile)
    return list(events.values())


def _named_events(found: Entries, steps: list[Step]) -> dict[str, Event]:
    """With their steps. If the analysis lists no events, they are those that its steps name."""
    events: dict[str, Event] = {}
    for entry in found.sections["events"]:
        if not entry["hfe"] or key(entry["hfe"]) in map(key, events):
            found.problems.append(
                entry.problem("hfe", "it is blank or repeated. Name each event once.")
            )
        else:
            events[entry["hfe"]] = Event(entry["hfe"], entry)
    declared = bool(events)
    for step in steps:
        if step.hfe and not declared and key(step.hfe) not in map(key, events):
            events[step.hfe] = Event(
                step.hfe, Entry(step.entry.file, step.entry.sheet, step.entry.row)
            )
        with _at(found, step.entry, "hfe") as text:
            if step.hfe and (text or key(step.hfe) in map(key, events)):
                step.hfe = pick(step.hfe, events, "event")
                if step.errors and not step.is_goal:
                    events[step.hfe].steps.append(step)
    return events


def _read_event(found: Entries, event: Event, events: dict[str, Event], profile: Profile) -> None:
    entry = event.entry
    if entry["hep"]:
        _read_hep(found, event)
    elif found.sections["steps"]:
        _read_ratings(found, event, profile)
    else:
        message = "it is blank, and there are no steps to rate. Fill it in."
        found.problems.append(entry.problem("hep", message))
    with _at(found, entry, "use") as text:
        event.use = pick(text, USES, "value of use") if text else None
        if event.use in (MEASURED, UPDATED) and not entry["use_reason"]:
            raise UsageError(
                f"the {event.use} HEP may be lower than the judged one. Say under use_reason why "
                "the training runs stand for this event."
            )
    with _at(found, entry, "use_reason") as text:
        if text and not entry["use"]:
            raise UsageError("say under `use` which HEP this is the reason for, such as updated.")
    with _at(found, entry, "cue_step") as text:
        if text and not entry["available_time"]:
            raise UsageError("it says from when available_time counts. Give that too.")
    with _at(found, entry, "recovery_in_psf") as text:
        event.recovery_in_psf = _flag(text)
    with _at(found, entry, "recovers") as text:
        event.recovers = events[pick(text, events, "event")] if text else None
    with _at(found, entry, "available_time") as text:
        if bool(text) != bool(entry["last_step"]):
            raise UsageError("last_step and available_time go together. Give both.")
        if re.fullmatch(r"[\d.,\s]+", text):
            raise UsageError(f"give it a unit, such as {text}min.")
        event.available = read_duration(text) if text else None
    with _at(found, entry, "after") as text:
        before = events[pick(text, events, "event")] if text else None
        if before and any(each is event for each in before.chain):
            raise UsageError("the sequence runs in a circle. Remove one `after`.")
        if before and event.is_quantified and not before.is_quantified:
            raise UsageError(f"{before.name} has no steps left, and so no HEP. Add a step.")
        event.after = before


def _read_hep(found: Entries, event: Event) -> None:
    entry = event.entry
    with _at(found, entry, "hep") as text:
        if rated := [name for name in WORKSHEETS if key(entry[name]) not in _NONE]:
            raise UsageError(f"the event also has a rating under {rated[0]}. Keep one of the two.")
        event.hep = _probability(text)
    with _at(found, entry, "error_factor") as text:
        if text and not 1 < _number(text) < math.inf:
            raise UsageError(
                f"{quote(text)} is no error factor. Give the 95% point over the median, which is "
                "above 1."
            )
        event.error_factor = _number(text) if text else None


def _read_ratings(found: Entries, event: Event, profile: Profile) -> None:
    entry = event.entry
    for name in ("error_factor", "method"):
        with _at(found, entry, name) as text:
            if key(text) not in (*_NONE, "sparh"):
                raise UsageError("it belongs to a HEP from another method. Give that under hep.")
    # A profile of the user's may have one worksheet for errors of every kind.
    called_for = event.worksheets & set(profile.worksheets) or set(profile.worksheets)
    for name in WORKSHEETS:
        with _at(found, entry, name) as text:
            if key(text) not in _NONE:
                event.ratings[name] = re.sub(r"[;\n]", ",", text.replace(":", "="))
                profile.rate(profile.worksheet(name), event.ratings[name])
            elif name in called_for and key(text) != "none":
                event.ratings[name] = NOMINAL
    if event.steps and not event.ratings:
        message = "none leaves the event with no worksheet. Rate one, or give its hep."
        found.problems.append(entry.problem(min(called_for), message))


def _drivers(found: Entries, events: dict[str, Event], profile: Profile) -> None:
    own = [name for sheet in profile.worksheets.values() for name in sheet.factors]
    allowed = list(dict.fromkeys([*DRIVERS, *(name for name in own if name != "complexity")]))
    for entry in found.sections["drivers"]:
        with _at(found, entry, "driver") as text:
            drivers = events[pick(entry["hfe"], events, "event")].drivers
            name = pick(DRIVER_ALIASES.get(key(text), text), allowed, "driver")
            if name in drivers:
                raise UsageError("this driver is given twice for the event. Keep one.")
            effect = pick(
                _EFFECT_WORDS.get(key(entry["effect"]), entry["effect"]), EFFECTS, "effect"
            )
            drivers[name] = (effect, entry["reason"])


def read_entries(path: Path) -> Entries:
    if path.suffix.lower() in (".yaml", ".yml"):
        from hurex.hfe.yaml_file import read_yaml

        return read_yaml(path)
    from hurex.hfe.table_file import read_table_files

    return read_table_files(path)


def read_analysis(path: Path, profile: Profile) -> Analysis:
    found = read_entries(path)
    steps = _steps(found)
    analysis = Analysis(
        title=path.stem, steps=steps, events=_events(found, steps, profile), notices=found.notices
    )
    for entry in found.sections["settings"]:
        analysis.title = entry["title"] or analysis.title
        analysis.psa_events += _names(entry["psa_events"])
        with _at(found, entry, "synthetic") as text:
            analysis.synthetic |= _flag(text)
        with _at(found, entry, "joint_floor") as text:
            analysis.joint_floor = _probability(text) if text else analysis.joint_floor
    if not (found.sections["steps"] or any(each["hep"] for each in found.sections["events"])):
        message = "it has no steps. Add some, or begin from hurex's starter file."
        found.problems.append(Problem.of_file(path.name, message))
    if found.problems:
        raise DataError("The task analysis cannot be used.", found.problems)
    return analysis
