"""A checked task analysis: its steps screened and grouped into events (Boring's steps 1 to 6).

The steps form an outline: 1.2 is the goal of 1.2.1 and 1.2.2, and a bottom-level step has none
below it. A step's `hfe` names the human failure event that its errors can cause. An event is rated
on SPAR-H worksheets, diagnosis and action, which a `Profile` defines.

An `Entry` is one step, event, driver or set of settings as typed, and `entry[name]` is a field's
text, which is empty if blank. Faults are collected in `entries.problems`, to be reported together.
`key` reduces a text to compare it without case or punctuation, and `pick` matches it to one of the
allowed names or raises a `UsageError`.
"""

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
    """A goal or a bottom-level step of the task analysis, with its outline `number`."""

    entry: Entry
    number: tuple[int, ...]
    hfe: str
    errors: list[str] = field(default_factory=list)
    """Its credible error modes, such as A8."""
    recovery_failure: float = 1.0
    """The chance that an error is not recovered."""
    is_goal: bool = False

    @property
    def observed_as(self) -> list[str]:
        """The ids of the steps in the store that are this step."""
        return _split_names(self.entry["observed_as"])

    @property
    def worksheets(self) -> set[str]:
        """The names of the worksheets that its errors call for: diagnosis, action or both."""
        return set(map(worksheet_for, self.errors))

    @property
    def screened(self) -> str:
        """Why a bottom-level step is part of no event. It is empty for any other step."""
        if self.is_goal or (self.errors and self.hfe):
            return ""
        return "no hardware or safety outcome" if self.errors else "no credible error"


@dataclass
class Event:
    """A human failure event, with the steps that can cause it and how it is to be quantified."""

    name: str
    entry: Entry
    steps: list[Step] = field(default_factory=list)
    ratings: dict[str, str] = field(default_factory=dict)
    """By worksheet. One that its errors call for is nominal, unless it is rated or omitted."""
    hep: float | None = None
    """The mean by another method, in place of ratings."""
    error_factor: float | None = None
    use: str | None = None
    """Which of its HEPs goes into the PSA, such as judged or updated, if it says so itself."""
    drivers: dict[str, tuple[str, str]] = field(default_factory=dict)
    """By driver, which is an influence such as stress: its effect, and the reason for that."""
    after: Event | None = None
    """The earlier failure on which it may depend."""
    dependence: Dependence = field(default_factory=Dependence)
    recovery_in_psf: bool = False
    """Whether its ratings give credit for recovery."""
    recovers: Event | None = None
    """The event that this one recovers."""
    available: float | None = None
    """In seconds, for its `last_step`. They count from its `cue_step`, or the run's start."""

    @property
    def is_quantified(self) -> bool:
        """Whether it can have a HEP, from steps with credible errors or by another method."""
        return bool(self.steps or self.entry["hep"])

    @property
    def chain(self) -> list[Event]:
        """The sequence of failures that ends with this event."""
        return [*(self.after.chain if self.after else []), self]

    @property
    def worksheets(self) -> set[str]:
        """The names of the worksheets that its steps' errors call for."""
        return {name for step in self.steps for name in step.worksheets}


@dataclass
class Analysis:
    """The steps, the events and the settings of a task analysis that has passed its checks."""

    title: str
    steps: list[Step]
    events: list[Event]
    notices: list[Notice]
    psa_events: list[str] = field(default_factory=list)
    joint_floor: float | None = None
    synthetic: bool = False


@contextmanager
def _reading(entries: Entries, entry: Entry, name: str) -> Iterator[str]:
    """Yields a cell's text. A `UsageError` within the block becomes a problem at that cell."""
    try:
        yield entry[name]
    except UsageError as error:
        entries.problems.append(entry.problem(name, error.message))


def _split_names(text: str) -> list[str]:
    """The names in a cell, without any that stands for nothing, such as "none"."""
    return [name.strip() for name in re.split(r"[,;\n]", text) if key(name) not in _NONE]


def _parse_flag(text: str) -> bool:
    return FLAG_WORDS[pick(text or "no", FLAG_WORDS, "flag")] == "true"


def _parse_number(text: str) -> float:
    """The number in a cell, with a decimal point or comma. Any other text gives NaN."""
    try:
        return float(plain(text).replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return math.nan


def _parse_probability(text: str) -> float:
    if not 0 < (value := _parse_number(text)) <= 1:
        raise UsageError(f"{quote(text)} is not a probability. Give a number above 0, up to 1.")
    return value


def _steps_by_number(entries: Entries) -> dict[tuple[int, ...], Step]:
    """The steps by their outline numbers, which must be valid and distinct."""
    steps: dict[tuple[int, ...], Step] = {}
    for entry in entries.sections["steps"]:
        with _reading(entries, entry, "id") as text:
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
    return steps


def _read_steps(entries: Entries) -> list[Step]:
    """The steps in the order of their outline. Each inherits its goal's event unless it has one."""
    steps = _steps_by_number(entries)
    ordered = [steps[number] for number in sorted(steps)]
    for step in ordered:
        entry = step.entry
        if parent := steps.get(_parent_number(step.number)):
            parent.is_goal, step.hfe = True, step.hfe or parent.hfe
        elif step.number[:-1]:
            goal_id = ".".join(map(str, step.number[:-1]))
            entries.problems.append(entry.problem("id", f"its goal {goal_id} is missing. Add it."))
        step.hfe = "" if key(step.hfe) in _NONE else step.hfe
        if not entry["name"]:
            entries.problems.append(entry.problem("name", "it is blank. Say what is to be done."))
        with _reading(entries, entry, "errors") as text:
            # Spaces separate error modes too, as in "A1 A8".
            codes = _split_names(re.sub(r"(?<=\d)\s+", ",", text))
            step.errors = [pick(code, ERROR_MODES, "error mode") for code in codes]
        with _reading(entries, entry, "recovery_failure") as text:
            step.recovery_failure = _parse_probability(text or "1")
    _check_goals(entries, ordered)
    return ordered


def _check_goals(entries: Entries, steps: list[Step]) -> None:
    """Records a problem for each field of a goal that only a bottom-level step may have."""
    for goal in (step for step in steps if step.is_goal):
        for name in ("errors", "task_type", "recovery_failure", "observed_as"):
            if key(goal.entry[name]) not in _NONE:
                message = "only a bottom-level step can have this. Move it to one."
                entries.problems.append(goal.entry.problem(name, message))


def _parent_number(number: tuple[int, ...]) -> tuple[int, ...]:
    """The outline number of a step's goal. Any step 0 is the goal of 1, 2 and so on."""
    if len(number) == 1 and number != (0,):
        return (0,)
    return number[:-1]


def _read_events(entries: Entries, steps: list[Step], profile: Profile) -> list[Event]:
    """The events, each with its steps, its ratings, its dependence and its drivers."""
    events = _named_events(entries, steps)
    for event in events.values():
        _read_event(entries, event, events, profile)
    # An event's place in its sequence is known only once all have their `after`.
    for event in events.values():
        with _reading(entries, event.entry, "dependence") as text:
            if text and not event.entry["after"] and key(text) != "zero":
                raise UsageError("say which event it depends on, with `after`.")
            if text and event.after:
                # It is a level, or SPAR-H's four conditions, as in "crew=same, time=close, ...".
                answer = parse_pairs(text, "dependence") if "=" in text else text
                event.dependence = assess(answer, sequence=len(event.chain))
    _read_drivers(entries, events, profile)
    return list(events.values())


def _named_events(entries: Entries, steps: list[Step]) -> dict[str, Event]:
    """The events by name, each with its steps, and with nothing else read yet.

    If the analysis lists no events, they are those that its steps name.
    """
    events: dict[str, Event] = {}
    for entry in entries.sections["events"]:
        if not entry["hfe"] or key(entry["hfe"]) in map(key, events):
            entries.problems.append(
                entry.problem("hfe", "it is blank or repeated. Name each event once.")
            )
        else:
            events[entry["hfe"]] = Event(entry["hfe"], entry)
    are_listed = bool(events)
    for step in steps:
        if step.hfe and not are_listed and key(step.hfe) not in map(key, events):
            # The event has no entry of its own, so its faults are reported at this step's row.
            blank_entry = Entry(file=step.entry.file, sheet=step.entry.sheet, row=step.entry.row)
            events[step.hfe] = Event(step.hfe, blank_entry)
        with _reading(entries, step.entry, "hfe") as text:
            # An unknown name is reported where it was typed, not at each step that inherits it.
            if step.hfe and (text or key(step.hfe) in map(key, events)):
                step.hfe = pick(step.hfe, events, "event")
                if step.errors and not step.is_goal:
                    events[step.hfe].steps.append(step)
    return events


def _read_event(entries: Entries, event: Event, events: dict[str, Event], profile: Profile) -> None:
    """Fills in an event from its entry, all but its dependence and its drivers."""
    entry = event.entry
    if entry["hep"]:
        _read_hep(entries, event)
    elif entries.sections["steps"]:
        _read_ratings(entries, event, profile)
    else:
        message = "it is blank, and there are no steps to rate. Fill it in."
        entries.problems.append(entry.problem("hep", message))
    _read_use(entries, event)
    _read_time_available(entries, event)
    _read_relations(entries, event, events)


def _read_use(entries: Entries, event: Event) -> None:
    """Reads which HEP the event adopts for the PSA.

    A measured or updated HEP comes from training runs and may be below the judged one, so choosing
    either needs a `use_reason`.
    """
    entry = event.entry
    with _reading(entries, entry, "use") as text:
        event.use = pick(text, USES, "value of use") if text else None
        if event.use in (MEASURED, UPDATED) and not entry["use_reason"]:
            raise UsageError(
                f"the {event.use} HEP may be lower than the judged one. Say under use_reason why "
                "the training runs stand for this event."
            )
    with _reading(entries, entry, "use_reason") as text:
        if text and not entry["use"]:
            raise UsageError("say under `use` which HEP this is the reason for, such as updated.")


def _read_time_available(entries: Entries, event: Event) -> None:
    """Reads the time available, which counts from `cue_step`, if given, to `last_step`."""
    entry = event.entry
    with _reading(entries, entry, "cue_step") as text:
        if text and not entry["available_time"]:
            raise UsageError("it says from when available_time counts. Give that too.")
    with _reading(entries, entry, "available_time") as text:
        if bool(text) != bool(entry["last_step"]):
            raise UsageError("last_step and available_time go together. Give both.")
        if re.fullmatch(r"[\d.,\s]+", text):
            raise UsageError(f"give it a unit, such as {text}min.")
        event.available = read_duration(text) if text else None


def _read_relations(entries: Entries, event: Event, events: dict[str, Event]) -> None:
    """Reads how the event's recovery is credited, and which events it recovers and follows."""
    entry = event.entry
    with _reading(entries, entry, "recovery_in_psf") as text:
        event.recovery_in_psf = _parse_flag(text)
    with _reading(entries, entry, "recovers") as text:
        event.recovers = events[pick(text, events, "event")] if text else None
    with _reading(entries, entry, "after") as text:
        before = events[pick(text, events, "event")] if text else None
        if before and any(each is event for each in before.chain):
            raise UsageError("the sequence runs in a circle. Remove one `after`.")
        if before and event.is_quantified and not before.is_quantified:
            raise UsageError(f"{before.name} has no steps left, and so no HEP. Add a step.")
        event.after = before


def _read_hep(entries: Entries, event: Event) -> None:
    """Reads a HEP from another method, with its error factor."""
    entry = event.entry
    with _reading(entries, entry, "hep") as text:
        if rated := [name for name in WORKSHEETS if key(entry[name]) not in _NONE]:
            raise UsageError(f"the event also has a rating under {rated[0]}. Keep one of the two.")
        event.hep = _parse_probability(text)
    with _reading(entries, entry, "error_factor") as text:
        if text and not 1 < _parse_number(text) < math.inf:
            raise UsageError(
                f"{quote(text)} is no error factor. Give the 95% point over the median, which is "
                "above 1."
            )
        event.error_factor = _parse_number(text) if text else None


def _read_ratings(entries: Entries, event: Event, profile: Profile) -> None:
    """Reads the event's rating on each worksheet, such as "stress=high, complexity=moderate".

    A worksheet that its steps' errors call for is nominal if its cell is blank, and is left out if
    the cell says "none". The fields that belong to a HEP from another method are refused.
    """
    entry = event.entry
    for name in ("error_factor", "method"):
        with _reading(entries, entry, name) as text:
            if key(text) not in (*_NONE, "sparh"):
                raise UsageError("it belongs to a HEP from another method. Give that under hep.")
    # A profile of the user's may have one worksheet for errors of every kind.
    called_for = event.worksheets & set(profile.worksheets) or set(profile.worksheets)
    for name in WORKSHEETS:
        with _reading(entries, entry, name) as text:
            if key(text) not in _NONE:
                event.ratings[name] = re.sub(r"[;\n]", ",", text.replace(":", "="))
                # This only checks the rating: it raises on an unknown factor or level.
                profile.rate(profile.worksheet(name), event.ratings[name])
            elif name in called_for and key(text) != "none":
                event.ratings[name] = NOMINAL
    if event.steps and not event.ratings:
        message = "none leaves the event with no worksheet. Rate one, or give its hep."
        entries.problems.append(entry.problem(min(called_for), message))


def _read_drivers(entries: Entries, events: dict[str, Event], profile: Profile) -> None:
    """Gives each event its drivers, which may also be the factors of a user's profile."""
    factors = [name for sheet in profile.worksheets.values() for name in sheet.factors]
    # Complexity is two drivers, scenario_complexity and execution_complexity.
    allowed = list(dict.fromkeys([*DRIVERS, *(name for name in factors if name != "complexity")]))
    for entry in entries.sections["drivers"]:
        with _reading(entries, entry, "driver") as text:
            drivers = events[pick(entry["hfe"], events, "event")].drivers
            name = pick(DRIVER_ALIASES.get(key(text), text), allowed, "driver")
            if name in drivers:
                raise UsageError("this driver is given twice for the event. Keep one.")
            effect = pick(
                _EFFECT_WORDS.get(key(entry["effect"]), entry["effect"]), EFFECTS, "effect"
            )
            drivers[name] = (effect, entry["reason"])


def read_entries(path: Path) -> Entries:
    """Reads a task analysis as unchecked text, from YAML or from tables."""
    if path.suffix.lower() in (".yaml", ".yml"):
        from hurex.hfe.yaml_file import read_yaml

        return read_yaml(path)
    from hurex.hfe.table_file import read_table_files

    return read_table_files(path)


def read_analysis(path: Path, profile: Profile) -> Analysis:
    """Reads and checks a task analysis. Its ratings must fit the profile's worksheets."""
    entries = read_entries(path)
    steps = _read_steps(entries)
    analysis = Analysis(
        title=path.stem,
        steps=steps,
        events=_read_events(entries, steps, profile),
        notices=entries.notices,
    )
    for entry in entries.sections["settings"]:
        analysis.title = entry["title"] or analysis.title
        analysis.psa_events += _split_names(entry["psa_events"])
        with _reading(entries, entry, "synthetic") as text:
            analysis.synthetic |= _parse_flag(text)
        with _reading(entries, entry, "joint_floor") as text:
            analysis.joint_floor = _parse_probability(text) if text else analysis.joint_floor
    if not (entries.sections["steps"] or any(each["hep"] for each in entries.sections["events"])):
        message = "it has no steps. Add some, or begin from hurex's starter file."
        entries.problems.append(Problem.of_file(path.name, message))
    if entries.problems:
        raise DataError("The task analysis cannot be used.", entries.problems)
    return analysis
