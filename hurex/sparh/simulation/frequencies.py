"""How often each level of a factor occurs.

HERA is the US NRC's Human Event Repository and Analysis database. The published profile has its
count of each level.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hurex.errors import DataError, Problem, UsageError
from hurex.files import PathLike
from hurex.messages import Message
from hurex.names import key, pick
from hurex.notices import Notice, note
from hurex.sparh.factors import Worksheet
from hurex.sparh.profile import NOMINAL, WORKSHEETS, Profile
from hurex.sparh.profile_reader import load_profile

if TYPE_CHECKING:
    from hurex.tables.table import Table

_REQUIRED_COLUMNS = ["psf", "level", "frequency"]
_COLUMNS = [*_REQUIRED_COLUMNS, "worksheet", "note"]


def level_shares(
    profile: Profile, sheet: Worksheet, frequencies: PathLike | None, notices: list[Notice]
) -> list[np.ndarray]:
    """For each factor of a worksheet, the probability of each of its levels.

    `frequencies` is "hera", "uniform" or a file; with None, the profile's own frequencies are used.
    What is assumed on the way is added to `notices`.
    """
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
    from hurex.tables.reader import read_table

    if not Path(path).exists():
        raise UsageError(
            Message(
                "{option.frequencies} takes hera, uniform or a file; there is no file {path}.",
                path=str(path),
            )
        )
    table = read_table(path, _REQUIRED_COLUMNS, _COLUMNS)
    counts = _listed_counts(table, profile, sheet)
    notices += table.notices
    notices += _gap_notices(table.file, sheet, counts)
    absent = [name for name in sheet.factors if name not in counts]
    # `counts` is by factor and then by level index. All of an absent factor goes to nominal.
    counts |= {name: {sheet.factors[name].levels.index(NOMINAL): 1.0} for name in absent}
    return {
        name: np.array([counts[name].get(index, 0.0) for index in range(len(factor.levels))])
        for name, factor in sheet.factors.items()
    }


def _listed_counts(table: Table, profile: Profile, sheet: Worksheet) -> dict[str, dict[int, float]]:
    """The frequencies in a user's table, by factor and then by level index.

    Rows for the other worksheet are skipped. Raises `DataError` with the problems of all rows.
    """
    from hurex.tables.numbers import read_numbers

    column, problems = table.column("frequency"), table.unknown_columns(_COLUMNS)
    numbers = read_numbers(column)  # its values and faults are by the code of a cell's text
    counts: dict[str, dict[int, float]] = {}
    for code, (row, cells) in zip(column.codes, table.records(), strict=True):
        try:
            if pick(cells.get("worksheet") or sheet.name, WORKSHEETS, "worksheet") != sheet.name:
                continue
            name = pick(cells["psf"], sheet.factors, "factor")
            level = profile.level_index(sheet, name, cells["level"])
            if code not in numbers.values or numbers.values[code] < 0:
                raise UsageError(numbers.faults.get(code, "frequency must be a number from 0 up."))
            if level in counts.setdefault(name, {}):
                raise UsageError("this level is listed twice. Keep one.")
            counts[name][level] = numbers.values[code]
        except UsageError as error:
            problems.append(
                Problem(table.file, table.sheet, row, column=None, message=error.message)
            )
    if problems:
        raise DataError("The frequencies cannot be used.", problems)
    return counts


def _gap_notices(
    file: str, sheet: Worksheet, counts: dict[str, dict[int, float]]
) -> Iterator[Notice]:
    """Notices on what a user's file of frequencies leaves out, and what is assumed instead.

    `counts` has the file's frequencies by factor, and then by level index. They may be counts or
    shares, so only a sum below 1 shows that something is missing.
    """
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
