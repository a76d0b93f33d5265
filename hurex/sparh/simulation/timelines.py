"""The HEP along a timeline of subtasks: Herberger and Boring's Figure 1, computed.

A subtask's HEP is its mean over time. An event (`hfe`) fails if any of its subtasks does. Every HEP
is a Monte Carlo sample. For a calibrated profile, `draw` has the index of a posterior draw for each
member of the sample; for a published profile it is None.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hurex.options import takes
from hurex.requests.sparh import TimelineRequest
from hurex.result import Result
from hurex.sparh import formula
from hurex.sparh.factors import Worksheet
from hurex.sparh.profile_reader import load_profile
from hurex.sparh.simulation.distribution import Distribution
from hurex.sparh.simulation.frequencies import level_shares
from hurex.sparh.simulation.population import draw_levels
from hurex.sparh.simulation.timeline_file import Subtask, read_subtasks
from hurex.sparh.task_spread import for_one_task

_SLICES = 200
"""The whole timeline is cut into about so many slices, where levels change."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TimelineResult(Result):
    """The HEP along a timeline, for each slice of time, subtask and event."""

    view: ClassVar[str] = "timeline"
    level: float


class _Stretch(NamedTuple):
    """A span of time, with Monte Carlo draws of its HEP."""

    start: float
    end: float
    heps: np.ndarray


def _interpolate(first: np.ndarray, last: np.ndarray, share: float) -> np.ndarray:
    """The multipliers after this share of a subtask, moving geometrically from `first` to `last`.

    Certain failure (infinity) at one end holds for the half of the subtask nearer to that end.
    """
    moving = np.where(first == last, first, first ** (1 - share) * last**share)
    return np.where(np.isinf(moving), first if share < 0.5 else last, moving)


def _nominal_heps(
    sheet: Worksheet, draw: np.ndarray | None, random: np.random.Generator
) -> np.ndarray:
    """One subtask's nominal HEP for each of `draw`, or one number if it is not calibrated.

    If the calibration estimated the spread between task types, each is that of a random task type.
    """
    if draw is None or sheet.draws is None or sheet.task_spread is None:
        return sheet.nominal_at(draw)
    # Simulated task types by posterior draws.
    heps = for_one_task(sheet.draws, sheet.task_spread, seed=0).reshape(-1, len(sheet.draws))
    task_type = random.integers(len(heps), size=len(draw))
    return np.asarray(heps[task_type, draw])


def _multipliers_at_ends(
    subtask: Subtask, size: int, draw: np.ndarray | None, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Random multipliers at a subtask's start and at its end, each of shape (factors, size).

    For each factor, `subtask.shares` has the levels' probabilities at the start and, only if the
    factor changes, at the end. A factor that does not change keeps the level that was drawn.
    """
    levels = [[draw_levels(shares, size, random) for shares in ends] for ends in subtask.shares]
    first = subtask.sheet.multipliers([ends[0] for ends in levels], draw)
    last = subtask.sheet.multipliers([ends[-1] for ends in levels], draw)
    return first, last


def _row(unit: str, name: str, stretch: _Stretch, level: float) -> dict[str, object]:
    """The table's row for one slice of time, subtask or event, with limits of coverage `level`."""
    summary = Distribution(stretch.heps).summary(level)
    return {"unit": unit, "name": name, "start": stretch.start, "end": stretch.end} | summary


@takes(TimelineRequest)
def timeline(request: TimelineRequest) -> TimelineResult:
    """The HEP along a table of consecutive subtasks.

    Returns:
        A row for each slice of time, subtask and event; `unit` says which.

    Raises:
        DataError: The timeline, the profile or the file of frequencies is faulty.
        UsageError: A name is unknown, or a value is out of range.
    """
    profile, level, size = load_profile(request.profile), request.level, request.draws or 20_000
    notices = profile.notices(unit="subtask")
    default_worksheet = request.worksheet or list(profile.worksheets)[-1]
    subtasks = read_subtasks(
        request.path,
        profile,
        default_worksheet,
        usual_shares=lambda sheet: level_shares(profile, sheet, request.frequencies, notices),
        notices=notices,
    )
    random, rows, clock = np.random.default_rng(request.seed), [], 0.0
    posterior_sizes = [len(s.draws) for s in profile.worksheets.values() if s.draws is not None]
    draw = random.integers(min(posterior_sizes), size=size) if posterior_sizes else None
    slice_duration = sum(subtask.duration for subtask in subtasks) / _SLICES
    events: dict[str, list[_Stretch]] = {}
    for subtask in subtasks:
        nominal = _nominal_heps(subtask.sheet, draw, random)
        rule = profile.adjustment(request.adjust, subtask.sheet)
        first, last = _multipliers_at_ends(subtask, size, draw, random)
        levels_change = (first != last).any()
        slices = max(math.ceil(subtask.duration / slice_duration), 10) if levels_change else 1
        total = np.zeros(size)
        for number in range(slices):
            multipliers = _interpolate(first, last, share=(number + 0.5) / slices)
            heps = formula.hep(nominal, multipliers, rule)
            start = clock + subtask.duration * number / slices
            time_slice = _Stretch(start, start + subtask.duration / slices, heps)
            rows.append(_row("time", subtask.name, time_slice, level))
            total += heps
        # Certain failure, an infinite multiplier, at any time fails the whole subtask.
        certain = np.isinf(first).any(axis=0) | np.isinf(last).any(axis=0)
        stretch = _Stretch(clock, clock + subtask.duration, np.where(certain, 1, total / slices))
        rows.append(_row("subtask", subtask.name, stretch, level))
        events.setdefault(subtask.hfe, []).append(stretch)
        clock = stretch.end
    for name, parts in events.items():
        heps = formula.any_failure([part.heps for part in parts])
        rows.append(_row("hfe", name, _Stretch(parts[0].start, parts[-1].end, heps), level))
    table = pd.DataFrame(rows).sort_values("unit", kind="stable", ignore_index=True)
    result = TimelineResult(table=table, notices=tuple(notices), level=level)
    return result.marked(profile.synthetic)
