"""An event's measured chance of being late, and what that says of its rating."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from hurex.errors import DataError, UsageError
from hurex.hfe.analysis import Event
from hurex.names import listed
from hurex.result import TableRow
from hurex.sparh.profile import Profile
from hurex.stats.timing import TimingResult

Timer = Callable[[list[str], float, str | None], TimingResult]
"""Takes the filters that choose a step, the seconds available, and the cue step if there is one."""

COLUMNS = ("p_late", "late_lower", "late_upper", "available", "median_time", "runs_timed")
_FACTOR, _HALF_HOUR = "available_time", 1_800
_LEAST_MARGIN = {
    ("action", "extra"): 5,
    ("action", "expansive"): 50,
    ("diagnosis", "extra"): 1,
    ("diagnosis", "expansive"): 2,
}
"""SPAR-H's definitions: the time available over the time required."""
_RARELY = 0.01


def measure(events: list[Event], timer: Timer, notices: list[str]) -> dict[str, TimingResult]:
    """By event. One whose step the store has no times for gets a notice."""
    found, untimed = {}, dict[str, list[str]]()
    for event in events:
        if event.available is None:
            continue
        names = {"procedure": event.entry["procedure"], "step": event.entry["last_step"]}
        filters = [f"{name}={text}" for name, text in names.items() if text]
        try:
            found[event.name] = timer(filters, event.available, event.entry["cue_step"] or None)
        except (DataError, UsageError) as error:
            untimed.setdefault(str(error), []).append(event.name)
    notices += [
        f"{listed(names)}: the time was not measured. {why}" for why, names in untimed.items()
    ]
    return found


def columns(timing: TimingResult | None) -> dict[str, float]:
    if timing is None:
        return {}
    (row,) = timing.table.itertuples()
    return dict(
        zip(
            COLUMNS,
            (row.p_late, row.lower, row.upper, row.available, timing.median, row.n),
            strict=True,
        )
    )


def flags(ratings: dict[str, str], row: TableRow, profile: Profile) -> Iterator[str]:
    """`row` is the event's, with its judged HEP and the columns above."""
    levels = {}
    for name, rating in ratings.items():
        sheet = profile.worksheet(name)
        if _FACTOR in sheet.factors:
            places = dict(zip(sheet.factors, profile.rate(sheet, rating), strict=True))
            levels[name] = sheet.factors[_FACTOR].levels[places[_FACTOR]]
    limits = f"{row.late_lower:.1E} to {row.late_upper:.1E}"
    late = f"crews are late with a chance of {row.p_late:.1E} ({limits})"
    if row.late_lower > row.independent:
        rated = " and ".join(dict.fromkeys(levels.values())) or "not rated"
        yield f"The data contradicts {_FACTOR} ({rated}): {late}, above the whole judged HEP."
    margin = row.available / row.median_time
    for name, level in levels.items():
        start = f"The data contradicts {name} {_FACTOR}={level}"
        least = _LEAST_MARGIN.get((name, level), 0)
        if margin < least:
            yield f"{start}: {margin:.2g} times the median time is available, and it needs {least}."
        elif least and name == "diagnosis" and row.available <= _HALF_HOUR:
            yield f"{start}: that level needs over 30 minutes."
        elif row.late_upper < {"inadequate": 0.5, "barely_adequate": _RARELY}.get(level, 0):
            yield f"{start}, which is too harsh: {late}."
