"""Reading and checking a profile file.

`content` is the file's parsed TOML, and `origin` or `where` names the place for messages. Besides
[nominal] and [factors], a calibrated profile has [provenance] (how it was made) and, for each
worksheet, [posterior] (draws of its values) and [contexts] (the observed combinations of levels).
`checked(table, kinds, where)` returns a table, or refuses an unknown key or a wrong type in it.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any, cast

import numpy as np

from hurex.errors import DataError
from hurex.files import Kinds, checked, parse_toml, read_text
from hurex.names import key, quote
from hurex.requests.shared import ProfileLike
from hurex.sparh.factors import Factor, Worksheet
from hurex.sparh.formula import FAIL
from hurex.sparh.profile import (
    NO_DATA,
    NOMINAL,
    NOMINAL_HEP,
    TOO_LITTLE,
    UNITS,
    WORKSHEETS,
    Profile,
    note_key,
)
from hurex.sparh.profile_writer import FORMAT

_NUMBER = (int, float)
_SETTINGS: Kinds = {
    **dict.fromkeys(("name", "unit", "formula"), str),
    **dict.fromkeys(("nominal", "factors", "provenance", "posterior", "contexts"), dict),
    "format": int,
    "floor": _NUMBER,
}
_LEVEL: Kinds = {
    **dict.fromkeys(WORKSHEETS, (*_NUMBER, str)),
    "frequency": (*_NUMBER, dict),
    "meaning": str,
}


def shipped(name: str) -> str:
    """The text of a data file that comes with hurex, such as "sparh.toml"."""
    return (resources.files("hurex.sparh") / "data" / name).read_text("utf-8")


def load_profile(source: ProfileLike = None) -> Profile:
    """Reads a SPAR-H profile.

    Args:
        source: Its file; by default published SPAR-H. A profile is returned as it is.

    Returns:
        The profile.

    Raises:
        DataError: The file is missing or faulty, or comes from a newer hurex.
    """
    if source is not None and not isinstance(source, str | os.PathLike):
        return cast(Profile, source)
    if source is None or (
        key(str(source)) in ("sparh", "published") and not Path(source).is_file()
    ):
        return parse_profile(shipped("sparh.toml"), "SPAR-H")
    return parse_profile(read_text(source), str(source))


def _checked_settings(text: str, origin: str) -> dict[str, Any]:
    """The parsed TOML `text`, with its top-level settings checked and their defaults filled in."""
    content = parse_toml(text, origin)
    if isinstance(version := content.get("format"), int) and version > FORMAT:
        raise DataError(f"{origin} has profile format {version}. Upgrade hurex to read it.")
    checked(content, _SETTINGS, origin, required=("nominal", "factors"))
    for name, allowed in (("unit", list(UNITS)), ("formula", ["spar-h", "odds"])):
        if content.setdefault(name, allowed[0]) not in allowed:
            raise DataError(f"{origin}: {name} must be {' or '.join(map(quote, allowed))}.")
    nominal = checked(
        content["nominal"], dict.fromkeys(WORKSHEETS, _NUMBER), f"{origin}, [nominal]"
    )
    if not nominal or not all(0 < p < 1 for p in nominal.values()):
        raise DataError(f"{origin}, [nominal]: give diagnosis, action or both, between 0 and 1.")
    if not 0 <= content.setdefault("floor", 0.0) < 1:
        raise DataError(f"{origin}: floor must be from 0 to below 1.")
    _check_provenance(content.get("provenance", {}), f"{origin}, [provenance]")
    _check_names(content["factors"], f"{origin}, [factors]")
    return content


def _check_provenance(provenance: dict[str, Any], where: str) -> None:
    """Raises `DataError` if an entry that hurex reads back is damaged. Others may be anything."""
    for name in ("notes", "filters"):
        if not isinstance(provenance.get(name, {}), dict):
            raise DataError(f"{where}: {name} must be a table. Restore or delete it.")

    def is_doubt(entry: object) -> bool:
        return isinstance(entry, dict) and all(
            isinstance(entry.get(name), str) for name in ("code", "text")
        )

    doubts = provenance.get("doubts", [])
    if not (isinstance(doubts, list) and all(map(is_doubt, doubts))):
        raise DataError(f"{where}: each of the doubts needs a code and a text. Restore them.")


def parse_profile(text: str, origin: str) -> Profile:
    """The profile in a file's text. Raises a `DataError` that names `origin` if it is faulty."""
    content = _checked_settings(text, origin)
    meanings = {}
    for name, entries in content["factors"].items():
        _check_names(entries, f"{origin}, [factors.{name}]")
        for level, entry in entries.items():
            checked(entry, _LEVEL, f"{origin}, [factors.{name}], {level}")
            if "meaning" in entry:
                meanings[name, level] = entry["meaning"]
    sheets = {
        name: _read_worksheet(name, content, origin)
        for name in WORKSHEETS
        if name in content["nominal"]
    }
    for name in _left_as_published(content.get("provenance", {}), sheets, origin):
        # Release 0.1 saved prior draws for such a worksheet, whose mean is not the published HEP.
        factors = {n: replace(f, draws=None) for n, f in sheets[name].factors.items()}
        sheets[name] = replace(sheets[name], factors=factors, draws=None, as_published=True)
    return Profile(
        name=content.get("name", Path(origin).stem),
        worksheets=sheets,
        unit=content["unit"],
        odds=content["formula"] == "odds" or "posterior" in content,
        floor=content["floor"],
        meanings=meanings,
        provenance=content.get("provenance", {}),
    )


def _left_as_published(provenance: dict[str, Any], names: Iterable[str], origin: str) -> list[str]:
    """The worksheets among `names` that were not calibrated, and keep SPAR-H's own formula.

    A worksheet was not calibrated if the note on its nominal HEP says that data was lacking. It
    then keeps the formula of the starting profile, whose text the provenance has under "published".
    """
    notes, starting_text = provenance.get("notes", {}), provenance.get("published")
    uncalibrated = [
        name
        for name in names
        if notes.get(note_key(name, NOMINAL_HEP, NOMINAL)) in (NO_DATA, TOO_LITTLE)
    ]
    if not (uncalibrated and isinstance(starting_text, str)):
        return []
    published = parse_profile(starting_text, f"{origin}, [provenance] published")
    return [
        name
        for name, sheet in published.worksheets.items()
        if name in uncalibrated and not published.uses_odds(sheet)
    ]


def _check_names(entries: object, where: str) -> None:
    """Raises `DataError` unless this is a table with entries whose names all differ."""
    if not isinstance(entries, dict) or not entries or len(set(map(key, entries))) < len(entries):
        raise DataError(f"{where} must be a table of one or more differently named entries.")


def _read_worksheet(name: str, content: dict[str, Any], origin: str) -> Worksheet:
    """One worksheet from a profile file's content, with any draws and observed contexts."""
    factors = {}
    for factor, entries in content["factors"].items():
        where = f"{origin}, [factors.{factor}]"
        # A level is on this worksheet if its entry has a multiplier under the worksheet's name.
        levels = {level: entry for level, entry in entries.items() if name in entry}
        if not levels:
            continue
        if levels.get(NOMINAL, {}).get(name) != 1:
            raise DataError(f"{where} needs a level `nominal` with {name} = 1.")
        values = [_read_level(entry, name, f"{where}, {level}") for level, entry in levels.items()]
        multipliers, frequencies = np.array(values).T.copy()
        factors[factor] = Factor(factor, tuple(levels), multipliers, frequencies)
    if not factors:
        raise DataError(f"{origin}: no factor has a multiplier for {name}. Add some, or drop it.")
    sheet = Worksheet(name, content["nominal"][name], factors)
    try:
        if entry := content.get("posterior", {}).get(name):
            sheet = _read_draws(sheet, entry, origin)
        if entry := content.get("contexts", {}).get(name):
            sheet = _read_contexts(sheet, entry)
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise DataError(
            f"{origin}: the {name} draws or contexts are damaged, or name levels that are gone. "
            "Calibrate again, or delete [posterior] and [contexts]."
        ) from error
    return sheet


def _read_level(entry: dict[str, Any], sheet: str, where: str) -> tuple[float, float]:
    """A level's multiplier and frequency on the worksheet `sheet`, from its entry in [factors].

    The entry's frequency is one number for all worksheets, or a table with one for each.
    """
    value, frequency = entry[sheet], entry.get("frequency", 0)
    if isinstance(frequency, dict):
        frequency = checked(frequency, dict.fromkeys(WORKSHEETS, _NUMBER), where).get(sheet, 0)
    if value != "fail" and (isinstance(value, str) or not 0 < value < math.inf):
        raise DataError(f'{where}: {sheet} must be a number above 0, or "fail".')
    if type(frequency) not in _NUMBER or not 0 <= frequency < math.inf:
        raise DataError(f"{where}: frequency must be a number from 0 up.")
    return FAIL if value == "fail" else value, float(frequency)


def _read_draws(sheet: Worksheet, entry: dict[str, Any], origin: str) -> Worksheet:
    """The worksheet with the draws of its [posterior] table, `entry`.

    Each line of "draws" has the nominal HEP, and then a multiplier for each (factor, level) in
    "levels". Other levels have their stated multiplier in every draw. Each stated value must be the
    median of its draws, or an edit to it would go unnoticed. Damage raises a bare `ValueError`,
    which the caller words.
    """
    values = np.array([line.split() for line in entry["draws"].strip().splitlines()], float)
    nominal_draws, multiplier_draws = values[:, 0], values[:, 1:]
    if not (np.isfinite(values) & (values > 0)).all() or nominal_draws.max() >= 1:
        raise ValueError
    draws = {name: np.tile(f.multipliers, (len(values), 1)) for name, f in sheet.factors.items()}
    stated = [("the nominal HEP", sheet.nominal)]
    for (name, level), column in zip(entry["levels"], multiplier_draws.T, strict=True):
        index = sheet.factors[name].levels.index(level)
        stated.append((f"{name}={level}", draws[name][0, index]))
        draws[name][:, index] = column
    for (what, value), log_median in zip(stated, np.median(np.log(values), axis=0), strict=True):
        if abs(math.log(value) - log_median) > 1e-3:
            raise DataError(
                f"{origin}: {what} for {sheet.name} was edited, and no longer fits the draws. "
                "Restore it, or delete the [posterior] tables to use plain multipliers."
            )
    factors = {name: replace(f, draws=draws[name]) for name, f in sheet.factors.items()}
    sheet = replace(sheet, factors=factors, draws=nominal_draws)
    return _read_spreads(sheet, entry) if "task_spread" in entry else sheet


def _read_spreads(sheet: Worksheet, entry: dict[str, Any]) -> Worksheet:
    """The worksheet with the standard deviations between task types from its [posterior] table.

    "task_spread" has that of the nominal log odds, for each draw. "level_spreads" has that of the
    log multiplier, for each (factor, level) in "levels". Raises `ValueError` if they are damaged.
    """
    task_spread = np.array(entry["task_spread"].split(), float)
    level_spreads = np.array(entry["level_spreads"], float)
    in_range = all(0 <= sd < 1e3 for sd in (*task_spread, *level_spreads))
    if len(task_spread) != len(np.asarray(sheet.draws)) or not in_range:
        raise ValueError
    spreads = {name: np.zeros(len(factor.levels)) for name, factor in sheet.factors.items()}
    for (name, level), value in zip(entry["levels"], level_spreads, strict=True):
        spreads[name][sheet.factors[name].levels.index(level)] = value
    factors = {name: replace(f, spreads=spreads[name]) for name, f in sheet.factors.items()}
    return replace(sheet, factors=factors, task_spread=task_spread)


def _read_contexts(sheet: Worksheet, entry: dict[str, Any]) -> Worksheet:
    """The worksheet with its [contexts] table, `entry`. Raises `ValueError` if that is damaged.

    Each line of "rows" has a level's index for each factor, and then the opportunities. The indices
    refer to the table's own "levels", and are renumbered in case the user has reordered [factors].
    """
    rows = np.array([line.split() for line in entry["rows"].strip().splitlines()], np.int64)
    saved_levels, columns = entry["levels"], []
    for name, factor in sheet.factors.items():
        new_index = np.array([factor.levels.index(level) for level in saved_levels[name]])
        saved_indices = rows[:, list(saved_levels).index(name)]
        columns.append(new_index[saved_indices])
    opportunities = rows[:, -1]
    if rows.min() < 0 or not opportunities.any():
        raise ValueError
    return replace(sheet, contexts=np.column_stack([*columns, opportunities]))
