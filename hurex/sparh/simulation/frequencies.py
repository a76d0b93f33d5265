"""How often each level of a factor occurs."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hurex.errors import DataError, Problem, UsageError
from hurex.files import PathLike
from hurex.names import key, listed, pick
from hurex.sparh.factors import Worksheet
from hurex.sparh.profile import NOMINAL, WORKSHEETS, Profile
from hurex.sparh.profile_reader import load_profile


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
