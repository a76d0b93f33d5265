"""The contexts that a simulation draws from: level frequencies, or whole observed contexts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hurex.errors import DataError, Problem, UsageError
from hurex.files import PathLike
from hurex.names import key, listed, pick
from hurex.sparh import formula
from hurex.sparh.profile import NOMINAL, WORKSHEETS, Profile, Worksheet
from hurex.sparh.profile_file import load_profile

MAX_ENUMERATED = 2_000_000


def draw_levels(shares: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    uniform, level = random.random(size), np.zeros(size, np.uint16)
    for edge in shares.cumsum()[: np.flatnonzero(shares)[-1]]:
        level += uniform >= edge
    return level


@dataclass(frozen=True, eq=False)
class Population:
    sheet: Worksheet
    shares: list[np.ndarray]
    contexts: np.ndarray | None = None
    continuous: bool = False

    def levels(self, size: int, random: np.random.Generator) -> np.ndarray:
        """Factors by draws."""
        if self.contexts is None:
            return np.array([draw_levels(shares, size, random) for shares in self.shares])
        weight = self.contexts[:, -1]
        return self.contexts[random.choice(len(weight), size, p=weight / weight.sum()), :-1].T

    def posterior(self, size: int, random: np.random.Generator) -> np.ndarray | None:
        draws = self.sheet.draws
        return None if draws is None else random.integers(len(draws), size=size)

    def multipliers(
        self, size: int, random: np.random.Generator, draw: np.ndarray | None
    ) -> np.ndarray:
        values = self.sheet.multipliers(self.levels(size, random), draw)
        if self.continuous:
            for row, factor, shares in zip(
                values, self.sheet.factors.values(), self.shares, strict=True
            ):
                finite = np.isfinite(factor.multipliers) & (shares > 0)
                if finite.any():
                    table = factor.multipliers[None] if factor.draws is None else factor.draws
                    logs, weight = np.log(table[:, finite]), shares[finite] / shares[finite].sum()
                    centre = logs @ weight
                    spread = np.sqrt((logs - centre[:, None]) ** 2 @ weight)
                    at = 0 if draw is None or factor.draws is None else draw
                    fitted = random.lognormal(centre[at], spread[at], size)
                    row[:] = np.where(row == formula.FAIL, row, fitted)
        return values

    def enumerated(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Every possible context (factors by contexts) with its probability, if few enough."""
        if self.contexts is not None:
            return self.contexts[:, :-1].T, self.contexts[:, -1] / self.contexts[:, -1].sum()
        possible = [np.flatnonzero(shares).astype(np.uint16) for shares in self.shares]
        if math.prod(map(len, possible)) > MAX_ENUMERATED:
            return None
        levels = np.zeros((0, 1), np.uint16)
        for own in possible:
            levels = np.vstack([np.repeat(levels, len(own), axis=1), np.tile(own, levels.shape[1])])
        return levels, np.prod([s[row] for s, row in zip(self.shares, levels, strict=True)], axis=0)

    def under(self, sheet: Worksheet) -> Population:
        """The same contexts with another profile's multipliers."""
        own, other = (
            [(f.name, set(f.levels)) for f in s.factors.values()] for s in (self.sheet, sheet)
        )
        if own != other:
            raise UsageError("The two profiles have different levels, so they cannot be compared.")
        factors = {
            name: replace(
                f,
                multipliers=np.array([o.multipliers[o.levels.index(x)] for x in f.levels]),
                draws=None,
            )
            for (name, f), o in zip(self.sheet.factors.items(), sheet.factors.values(), strict=True)
        }
        return replace(self, sheet=replace(sheet, factors=factors, draws=None))


def level_shares(
    profile: Profile, sheet: Worksheet, frequencies: PathLike | None, notices: list[str]
) -> list[np.ndarray]:
    """For each factor, how often each level occurs: by the profile, `hera`, `uniform` or a file."""
    named = "" if frequencies is None or Path(frequencies).is_file() else key(str(frequencies))
    if frequencies is None:
        counts = {name: factor.frequencies for name, factor in sheet.factors.items()}
    elif named == "uniform":
        counts = {name: np.ones(len(factor.levels)) for name, factor in sheet.factors.items()}
    elif named == "hera":
        known = {
            (factor.name, level): count
            for factor in load_profile().worksheets[sheet.name].factors.values()
            for level, count in zip(factor.levels, factor.frequencies, strict=True)
        }
        if foreign := [
            n for n, f in sheet.factors.items() for x in f.levels if (n, x) not in known
        ]:
            raise UsageError(f"HERA has no counts for the levels of {foreign[0]}. Give a file.")
        counts = {n: np.array([known[n, x] for x in f.levels]) for n, f in sheet.factors.items()}
    else:
        counts = _from_file(profile, sheet, frequencies, notices)
    if empty := [name for name, values in counts.items() if not values.any()]:
        raise UsageError(
            f"There are no {sheet.name} frequencies for {listed(empty)}. "
            "Use --frequencies uniform, or give a file."
        )
    if sheet.name == "diagnosis" and (
        named == "hera" or (frequencies, profile.name) == (None, "SPAR-H")
    ):
        notices.append("HERA's counts are for action, so diagnosis-only levels never occur here.")
    return [values / values.sum() for values in counts.values()]


def _from_file(
    profile: Profile, sheet: Worksheet, path: PathLike, notices: list[str]
) -> dict[str, np.ndarray]:
    from hurex.tables.numbers import read_numbers
    from hurex.tables.reader import read_table

    if not Path(path).exists():
        raise UsageError(f"--frequencies takes hera, uniform or a file; there is no file {path}.")
    names = ["psf", "level", "frequency", "worksheet", "note"]
    table = read_table(path, names[:3], names)
    column, problems = table.column("frequency"), table.strays(names)
    numbers = read_numbers(column)
    counts: dict[str, dict[int, float]] = {}
    for code, (row, cells) in zip(column.codes, table.records(), strict=True):
        try:
            if pick(cells.get("worksheet") or sheet.name, WORKSHEETS, "worksheet") != sheet.name:
                continue
            name = pick(cells["psf"], sheet.factors, "factor")
            place, value = profile.place(sheet, name, cells["level"]), numbers.values.get(code, -1)
            if value < 0:
                raise UsageError(numbers.faults.get(code, "frequency must be a number from 0 up."))
            if place in counts.setdefault(name, {}):
                raise UsageError("this level is listed twice. Keep one.")
            counts[name][place] = value
        except UsageError as error:
            problems.append(Problem(table.file, table.sheet, row, None, str(error)))
    if problems:
        raise DataError("The frequencies cannot be used.", problems)
    notices += table.notices
    for name, own in counts.items():
        if sheet.factors[name].levels.index(NOMINAL) not in own:
            notices.append(f"{table.file} gives {name} no nominal row, so it is never nominal.")
        elif sum(own.values()) < 0.99:
            notices.append(f"{table.file}: the shares of {name} were scaled up to add to 1.")
    if absent := [name for name in sheet.factors if name not in counts]:
        notices.append(f"{table.file} does not list {listed(absent)}; taken as always nominal.")
    counts |= {name: {sheet.factors[name].levels.index(NOMINAL): 1.0} for name in absent}
    return {
        n: np.array([counts[n].get(i, 0.0) for i in range(len(f.levels))])
        for n, f in sheet.factors.items()
    }
