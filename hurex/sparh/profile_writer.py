"""Worksheets as the tables of a profile file."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hurex.sparh.factors import Worksheet
from hurex.sparh.formula import FAIL

FORMAT = 1


def as_toml(
    settings: dict[str, Any],
    sheets: Collection[Worksheet],
    meanings: Mapping[tuple[str, str], str],
    provenance: dict[str, Any],
) -> str:
    """The text of a profile file.

    `settings` are the entries at its top, such as the name. `meanings` describes pairs of a factor
    and a level. `provenance` is a calibration's record, and is written as it is.
    """
    import tomli_w

    tables = {
        "nominal": {sheet.name: float(sheet.nominal) for sheet in sheets},
        "factors": _factor_entries(sheets, meanings),
        "provenance": provenance,
        "contexts": {s.name: _context_entry(s) for s in sheets if s.contexts is not None},
        "posterior": {s.name: _posterior_entry(s) for s in sheets if s.draws is not None},
    }
    filled = {name: table for name, table in tables.items() if table}
    return tomli_w.dumps({"format": FORMAT, **settings, **filled}, multiline_strings=True)


def _factor_entries(
    sheets: Collection[Worksheet], meanings: Mapping[tuple[str, str], str]
) -> dict[str, Any]:
    """The [factors] tables: for each level, its multiplier and frequency on each worksheet."""
    entries: dict[str, Any] = {}
    for sheet in sheets:
        for factor in sheet.factors.values():
            for index, level in enumerate(factor.levels):
                entry = entries.setdefault(factor.name, {}).setdefault(level, {})
                multiplier = float(factor.multipliers[index])
                entry[sheet.name] = "fail" if multiplier == FAIL else multiplier
                entry.setdefault("frequency", {})[sheet.name] = float(factor.frequencies[index])
                if meaning := meanings.get((factor.name, level)):
                    entry["meaning"] = meaning
    return entries


def _context_entry(sheet: Worksheet) -> dict[str, Any]:
    """One worksheet's [contexts] table: the combinations of levels that a calibration observed.

    Each line of "rows" has an index into each factor's "levels", and then the opportunities.
    """
    levels = {factor.name: factor.levels for factor in sheet.factors.values()}
    return {"levels": levels, "rows": _matrix(np.asarray(sheet.contexts), "d")}


def _posterior_entry(sheet: Worksheet) -> dict[str, Any]:
    """A calibrated worksheet's [posterior] table.

    Each line of "draws" has the nominal HEP (`sheet.draws`), and then the multiplier of each of
    "levels". Those are the levels whose draws vary; `factor.draws` is draws by levels. The spreads
    are standard deviations between task types: of each such log multiplier, and of the nominal log
    odds in each draw.
    """
    varied = [
        (factor, index)
        for factor in sheet.factors.values()
        for index, column in enumerate(np.asarray(factor.draws).T)
        if column.min() < column.max()
    ]
    columns = [np.asarray(factor.draws)[:, index] for factor, index in varied]
    entry: dict[str, Any] = {
        "levels": [(factor.name, factor.levels[index]) for factor, index in varied],
        "draws": _matrix(np.column_stack([np.asarray(sheet.draws), *columns]), ".6g"),
    }
    if sheet.task_spread is not None:
        entry["level_spreads"] = [float(np.asarray(f.spreads)[index]) for f, index in varied]
        entry["task_spread"] = _matrix(sheet.task_spread[:, None], ".6g")
    return entry


def _matrix(values: np.ndarray, number_format: str) -> str:
    """A matrix as lines of numbers, which is far shorter than TOML's arrays."""
    return "".join(
        " ".join(format(value, number_format) for value in row) + "\n" for row in values.tolist()
    )
