"""How often each level of a factor occurs."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hurex.errors import DataError, Problem, UsageError
from hurex.files import PathLike
from hurex.messages import Message
from hurex.names import key, pick
from hurex.notices import Notice, note
from hurex.sparh.factors import Worksheet
from hurex.sparh.profile import NOMINAL, WORKSHEETS, Profile
from hurex.sparh.profile_reader import load_profile


def level_shares(
    profile: Profile, sheet: Worksheet, frequencies: PathLike | None, notices: list[Notice]
) -> list[np.ndarray]:
    """For each factor, each level's probability: by the profile, "hera", "uniform" or a file."""
    is_word = frequencies is not None and not Path(frequencies).is_file()
    built_in = key(str(frequencies)) if is_word else ""
    if frequencies is None:
        counts = {name: factor.frequencies for name, factor in sheet.factors.items()}
    elif built_in == "uniform":
        counts = {name: np.ones(len(factor.levels)) for name, factor in sheet.factors.items()}
    elif built_in == "hera":
        counts = _hera_counts(sheet)
    else:
        counts = _counts_from_file(profile, sheet, frequencies, notices)
    if empty := [name for name, values in counts.items() if not values.any()]:
        raise UsageError(
            Message(
                "There are no {worksheet} frequencies for {factors:list}. "
                "Use {option.frequencies:uniform}, or give a file.",
                worksheet=sheet.name,
                factors=empty,
            )
        )
    uses_hera = built_in == "hera" or (frequencies is None and profile.name == "SPAR-H")
    if uses_hera and sheet.name == "diagnosis":
        notices.append(
            note(
                "hera_counts_action",
                "HERA's counts are for action, so diagnosis-only levels never occur here.",
            )
        )
    return [values / values.sum() for values in counts.values()]


def _hera_counts(sheet: Worksheet) -> dict[str, np.ndarray]:
    """How often each of a worksheet's levels occurs in HERA, as the published profile has it."""
    hera = {
        (factor.name, level): count
        for factor in load_profile().worksheets[sheet.name].factors.values()
        for level, count in zip(factor.levels, factor.frequencies, strict=True)
    }
    counts = {}
    for name, factor in sheet.factors.items():
        if any((name, level) not in hera for level in factor.levels):
            raise UsageError(f"HERA has no counts for the levels of {name}. Give a file.")
        counts[name] = np.array([hera[name, level] for level in factor.levels])
    return counts


def _counts_from_file(
    profile: Profile, sheet: Worksheet, path: PathLike, notices: list[Notice]
) -> dict[str, np.ndarray]:
    """Each factor's frequencies from a user's table. A factor with no row is always nominal."""
    from hurex.tables.numbers import read_numbers
    from hurex.tables.reader import read_table

    if not Path(path).exists():
        raise UsageError(
            Message(
                "{option.frequencies} takes hera, uniform or a file; there is no file {path}.",
                path=str(path),
            )
        )
    names = ["psf", "level", "frequency", "worksheet", "note"]
    table = read_table(path, names[:3], names)
    column, problems = table.column("frequency"), table.unknown_columns(names)
    numbers = read_numbers(column)
    counts: dict[str, dict[int, float]] = {}
    for code, (row, cells) in zip(column.codes, table.records(), strict=True):
        try:
            if pick(cells.get("worksheet") or sheet.name, WORKSHEETS, "worksheet") != sheet.name:
                continue
            name = pick(cells["psf"], sheet.factors, "factor")
            level, value = (
                profile.level_index(sheet, name, cells["level"]),
                numbers.values.get(code, -1),
            )
            if value < 0:
                raise UsageError(numbers.faults.get(code, "frequency must be a number from 0 up."))
            if level in counts.setdefault(name, {}):
                raise UsageError("this level is listed twice. Keep one.")
            counts[name][level] = value
        except UsageError as error:
            problems.append(Problem(table.file, table.sheet, row, None, error.message))
    if problems:
        raise DataError("The frequencies cannot be used.", problems)
    notices += table.notices
    notices += _gap_notices(table.file, sheet, counts)
    absent = [name for name in sheet.factors if name not in counts]
    counts |= {name: {sheet.factors[name].levels.index(NOMINAL): 1.0} for name in absent}
    return {
        name: np.array([counts[name].get(index, 0.0) for index in range(len(factor.levels))])
        for name, factor in sheet.factors.items()
    }


def _gap_notices(
    file: str, sheet: Worksheet, counts: dict[str, dict[int, float]]
) -> Iterator[Notice]:
    """How hurex reads what a table leaves out. `counts` is by factor, and then by level index."""
    for name, by_level in counts.items():
        if sheet.factors[name].levels.index(NOMINAL) not in by_level:
            yield note(
                "never_nominal",
                "{file} gives {factor} no nominal row, so it is never nominal.",
                file=file,
                factor=name,
            )
        elif sum(by_level.values()) < 0.99:
            yield note(
                "shares_scaled_up",
                "{file}: the shares of {factor} were scaled up to add to 1.",
                file=file,
                factor=name,
            )
    if absent := [name for name in sheet.factors if name not in counts]:
        yield note(
            "always_nominal",
            "{file} does not list {factors:list}; taken as always nominal.",
            file=file,
            factors=absent,
        )
