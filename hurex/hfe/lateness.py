"""An event's measured chance of being late, and what that says of its rating.

Being late is finishing the event's last step after the time available. The rating is the analyst's
level of SPAR-H's factor available_time. A `TimingResult` has a `table` of one row, with the seconds
`available` and the chance `p_late`; the crews' `median` time; and in `standard` that chance's 90%
limits.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

from hurex.errors import DataError, UsageError
from hurex.hfe.analysis import Event
from hurex.messages import Message
from hurex.notices import Notice, doubt, note
from hurex.sparh.profile import Profile
from hurex.stats.timing import TimingResult

Timer = Callable[[list[str], float, str | None], TimingResult]
"""Takes the filters that choose a step, the seconds available, and the cue step if there is one."""

_FACTOR, _HALF_HOUR = "available_time", 1_800
_LEAST_MARGIN = {
    ("action", "extra"): 5,
    ("action", "expansive"): 50,
    ("diagnosis", "extra"): 1,
    ("diagnosis", "expansive"): 2,
}
"""By worksheet and level, SPAR-H's least ratio of the time available to the time required."""
_LEAST_CHANCE_LATE = {"inadequate": 0.5, "barely_adequate": 0.01}
"""A level is too harsh if crews are surely late less often than this."""


def measure(events: list[Event], timer: Timer, notices: list[Notice]) -> dict[str, TimingResult]:
    """The timing of each event that has a time available, by its name.

    If the store has no times for an event's last step, `notices` gains the reason.
    """
    timings = {}
    for event in events:
        if event.available is None:
            continue
        # `entry` has the cells of the event's row in the task analysis.
        last_step = {"procedure": event.entry["procedure"], "step": event.entry["last_step"]}
        filters = [f"{name}={text}" for name, text in last_step.items() if text]
        try:
            timings[event.name] = timer(filters, event.available, event.entry["cue_step"] or None)
        except (DataError, UsageError) as error:
            untimed = note("event_not_timed", "the time was not measured. {why}", why=error.message)
            notices.append(untimed.about(event.name))
    return timings


def columns(timing: TimingResult | None) -> dict[str, float]:
    """An event's chance of being late, as cells of the result's table."""
    if timing is None:
        return {}
    (row,) = timing.table.itertuples()
    return {
        "p_late": row.p_late,
        "late_lower": row.lower,
        "late_upper": row.upper,
        "available": row.available,
        "median_time": timing.median,
        "runs_timed": row.n,
    }


def flags(
    event: Event, judged_hep: float, timing: TimingResult, profile: Profile
) -> Iterator[Notice]:
    """Yields notices where the measured times contradict the event's rating of the available time.

    The chance of being late must not be surely above `judged_hep`, since lateness is only one way
    to fail. And each worksheet's level must fit the times: extra and expansive need the margin in
    `_LEAST_MARGIN`, and for diagnosis over 30 minutes too. A harsh level needs crews to be late as
    often as `_LEAST_CHANCE_LATE` says.
    """
    (row,) = timing.table.itertuples()
    levels, limits = _rated_levels(event, profile), timing.standard
    lateness = Message(
        "crews are late with a chance of {chance:.1E} ({lower:.1E} to {upper:.1E})",
        chance=row.p_late,
        lower=limits.lower,
        upper=limits.upper,
    )
    if limits.lower > judged_hep:
        yield doubt(
            "late_above_judged",
            "The data contradicts available_time ({level}): {lateness}, above the whole judged "
            "HEP.",
            level=" and ".join(dict.fromkeys(levels.values())) or "not rated",
            lateness=lateness,
        )
    margin = row.available / timing.median
    for worksheet, level in levels.items():
        rating = f"{worksheet} {_FACTOR}={level}"
        least_margin = _LEAST_MARGIN.get((worksheet, level), 0)
        if margin < least_margin:
            yield doubt(
                "time_margin_too_small",
                "The data contradicts {rating}: {margin:.2g} times the median time is available, "
                "and it needs {needed}.",
                rating=rating,
                margin=margin,
                needed=least_margin,
            )
        elif least_margin and worksheet == "diagnosis" and row.available <= _HALF_HOUR:
            yield doubt(
                "time_under_half_hour",
                "The data contradicts {rating}: that level needs over 30 minutes.",
                rating=rating,
            )
        elif limits.upper < _LEAST_CHANCE_LATE.get(level, 0):
            yield note(
                "time_rating_too_harsh",
                "The data contradicts {rating}, which is too harsh: {lateness}.",
                rating=rating,
                lateness=lateness,
            )


def _rated_levels(event: Event, profile: Profile) -> dict[str, str]:
    """The event's level of available time, on each of its worksheets that has that factor."""
    levels = {}
    for name, rating in event.ratings.items():
        sheet = profile.worksheet(name)
        if _FACTOR in sheet.factors:
            level_indices = dict(zip(sheet.factors, profile.rate(sheet, rating), strict=True))
            levels[name] = sheet.factors[_FACTOR].levels[level_indices[_FACTOR]]
    return levels
