"""The HEP along a timeline of subtasks: Herberger and Boring's Figure 1, computed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError, Problem, UsageError
from hurex.files import PathLike
from hurex.names import key, quote
from hurex.result import Result
from hurex.sparh import formula
from hurex.sparh.population import draw_levels, level_shares
from hurex.sparh.profile import NOMINAL, Profile, Worksheet
from hurex.sparh.profile_file import ProfileLike, load_profile
from hurex.sparh.simulation import Distribution
from hurex.sparh.task_spread import for_one_task
from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.cells import coverage

_OWN = ("subtask", "duration", "hfe", "worksheet", "note")
_SLICES = 200


@dataclass(frozen=True, eq=False)
class Subtask:
    name: str
    hfe: str
    duration: float
    sheet: Worksheet
    shares: list[list[np.ndarray]]
    """For each factor: the levels' probabilities at the start and, if it changes, at the end."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TimelineResult(Result):
    view: ClassVar[str] = "timeline"
    level: float


def _shares(profile: Profile, sheet: Worksheet, name: str, text: str, usual: Any) -> np.ndarray:
    """From "high", "high|extreme", "high:0.7|extreme:0.3" or "?"."""
    if text.strip() == "?":
        return np.asarray(usual(sheet)[list(sheet.factors).index(name)])
    shares, options = np.zeros(len(sheet.factors[name].levels)), (text or NOMINAL).split("|")
    for option in options:
        level, colon, weight = option.partition(":")
        value = float(pd.to_numeric(weight.replace(",", "."), errors="coerce")) if colon else 1
        if not 0 < value < math.inf or bool(colon) != (":" in text):
            raise UsageError(f"{quote(text)}: give every level a weight above 0, or none.")
        shares[profile.place(sheet, name, level.strip())] += value
    return np.asarray(shares / shares.sum())


def _read(
    path: PathLike, profile: Profile, default: str, usual: Any, notices: list[str]
) -> list[Subtask]:
    from hurex.tables.numbers import read_numbers
    from hurex.tables.reader import read_table
    from hurex.tables.totals import TOTAL

    factors = list(dict.fromkeys(n for sheet in profile.worksheets.values() for n in sheet.factors))
    table, allowed = read_table(path, _OWN[:2], [*_OWN, *factors]), [*_OWN, *factors]
    problems = table.strays(allowed)
    notices += table.notices
    durations, found = read_numbers(table.column("duration")), []
    for code, (row, cells) in zip(table.column("duration").codes, table.records(), strict=True):
        column = "subtask"
        try:
            if any(TOTAL.fullmatch(cells.get(name, "")) for name in ("subtask", "hfe")):
                raise UsageError("this looks like a total, not a subtask. Delete or rename it.")
            column = "duration"
            if durations.values.get(code, 0) <= 0:
                raise UsageError(durations.faults.get(code, "it must be a number above 0."))
            column = "worksheet"
            sheet, shares = profile.worksheet(cells.get("worksheet") or default), []
            for column in factors:
                ends = cells.get(column, "").replace("→", "->").split("->", 1)
                if len(ends) > 1 and not all(map(str.strip, ends)):
                    raise UsageError("give a level on both sides of the arrow.")
                if column in sheet.factors:
                    shares.append([_shares(profile, sheet, column, e.strip(), usual) for e in ends])
                elif key(ends[0]) not in ("", NOMINAL):
                    raise UsageError(
                        f"the {sheet.name} worksheet has no such factor. Leave it blank."
                    )
            column = "hfe"
            if not (hfe := cells.get("hfe", "all")):
                raise UsageError("it is blank. Name the event on each of its rows.")
            found.append(
                Subtask(
                    cells["subtask"] or f"row {row}", hfe, durations.values[code], sheet, shares
                )
            )
        except UsageError as error:
            problems.append(Problem(table.file, table.sheet, row, column, str(error)))
    if problems:
        raise DataError("The timeline cannot be used.", problems)
    return found


def _nominal(sheet: Worksheet, draw: np.ndarray | None, random: np.random.Generator) -> np.ndarray:
    """Under a calibrated profile, each subtask is of a task type of its own."""
    if draw is None or sheet.draws is None or sheet.task_spread is None:
        return sheet.nominal_at(draw)
    tasks = for_one_task(sheet.draws, sheet.task_spread, 0).reshape(-1, len(sheet.draws))
    return np.asarray(tasks[random.integers(len(tasks), size=len(draw)), draw])


def timeline(
    path: PathLike,
    profile: ProfileLike = None,
    *,
    worksheet: str | None = None,
    frequencies: PathLike | None = None,
    draws: int | None = None,
    adjust: str = "auto",
    seed: int = DEFAULT_SEED,
    level: float = DEFAULT_LEVEL,
) -> TimelineResult:
    """The HEP for each slice of time, subtask and event of a table of consecutive subtasks."""
    profile, level, size = load_profile(profile), coverage(level), draws or 20_000
    notices = profile.notices("subtask")
    default = worksheet or list(profile.worksheets)[-1]
    subtasks = _read(
        path, profile, default, lambda s: level_shares(profile, s, frequencies, notices), notices
    )
    random, rows, clock = np.random.default_rng(seed), [], 0.0
    counts = [len(s.draws) for s in profile.worksheets.values() if s.draws is not None]
    draw = random.integers(min(counts), size=size) if counts else None
    step = sum(each.duration for each in subtasks) / _SLICES
    events: dict[str, list[tuple[float, float, np.ndarray]]] = {}

    def report(unit: str, name: str, start: float, end: float, heps: np.ndarray) -> None:
        rows.append({"unit": unit, "name": name, "start": start, "end": end})
        rows[-1] |= Distribution(heps).summary(level)

    for each in subtasks:
        sheet = each.sheet
        nominal, rule = _nominal(sheet, draw, random), profile.adjustment(adjust, sheet)
        levels = [[draw_levels(shares, size, random) for shares in ends] for ends in each.shares]
        first, last = (sheet.multipliers([ends[i] for ends in levels], draw) for i in (0, -1))
        slices = max(math.ceil(each.duration / step), 10) if (first != last).any() else 1
        total = np.zeros(size)
        for number in range(slices):
            # A changing level moves geometrically; certain failure holds for its half of the time.
            share = (number + 0.5) / slices
            moving = np.where(first == last, first, first ** (1 - share) * last**share)
            values = np.where(np.isinf(moving), first if share < 0.5 else last, moving)
            heps = formula.hep(nominal, values, rule)
            start = clock + each.duration * number / slices
            report("time", each.name, start, start + each.duration / slices, heps)
            total += heps
        heps = np.where(np.isinf(first).any(axis=0) | np.isinf(last).any(axis=0), 1, total / slices)
        report("subtask", each.name, clock, clock + each.duration, heps)
        events.setdefault(each.hfe, []).append((clock, clock + each.duration, heps))
        clock += each.duration
    for name, parts in events.items():
        report("hfe", name, parts[0][0], parts[-1][1], formula.any_failure([p[2] for p in parts]))
    table = pd.DataFrame(rows).sort_values("unit", kind="stable", ignore_index=True)
    result = TimelineResult(table=table, notices=tuple(dict.fromkeys(notices)), level=level)
    return result.marked(profile.synthetic)
