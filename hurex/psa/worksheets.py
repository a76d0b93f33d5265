"""A model's own SPAR-H worksheets: worked out again, and as the start of a task analysis."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.names import key, listed
from hurex.notices import Notice, note
from hurex.psa.model import USUAL, Model, Rating, Worksheet
from hurex.sparh import formula
from hurex.sparh.dependence import Dependence
from hurex.sparh.profile import NOMINAL
from hurex.sparh.profile_reader import load_profile

_ROUNDING = 1e-3
"""SAPHIRE states four digits."""
_COLUMNS = "event hep stated recomputed adjusted reproduces diagnosis action dependence"
_ERRORS = {"diagnosis": "D2", "action": "A8"}


def _multipliers(ratings: list[Rating]) -> dict[str, float]:
    """By factor. One may be split between levels."""
    found: dict[str, float] = {}
    for each in (each for each in ratings if each.share):
        found[each.factor] = found.get(each.factor, 0) + each.share * each.multiplier
    return found


def _hep(sheet: Worksheet, adjust: str) -> float:
    parts = [
        formula.hep(sheet.nominal[part], list(_multipliers(ratings).values()), adjust)
        for part, ratings in sheet.ratings.items()
    ]
    return float(Dependence(sheet.dependence).apply(min(float(np.sum(parts)), 1)))


def _levels(sheet: Worksheet, part: str) -> tuple[str, list[str]]:
    """In hurex's words, and the ratings that have none. The multiplier decides, since SAPHIRE's
    words for an action can be those of the other worksheet."""
    if part not in sheet.ratings:
        return "", []
    factors, said, unknown = load_profile(None).worksheet(part).factors, [], []
    for name, multiplier in _multipliers(sheet.ratings[part]).items():
        own = next((f for f in factors.values() if key(name).startswith(key(f.name))), None)
        if math.isclose(multiplier, 1):
            continue
        if own and (fits := np.isclose(own.multipliers, multiplier)).any():
            said.append(f"{own.name}={own.levels[fits.argmax()]}")
        else:
            unknown.append(f"{part}, {name} ×{multiplier:g}")
    return ", ".join(said) or NOMINAL, unknown


def table(model: Model) -> pd.DataFrame:
    """`recomputed` is the plain product. `adjusted` has the rule for three negative factors."""
    rows, values = [], model.values[USUAL]
    for name, sheet in (model.worksheets or {}).items():
        code, heps = model.code(name), [_hep(sheet, adjust) for adjust in ("never", "auto")]
        rows.append(
            [
                *(name, math.nan if code is None else values[code], sheet.stated, *heps),
                any(math.isclose(hep, sheet.stated, rel_tol=_ROUNDING) for hep in heps),
                *(_levels(sheet, part)[0] for part in _ERRORS),
                sheet.dependence,
            ]
        )
    return pd.DataFrame(rows, columns=_COLUMNS.split())


def flags(worksheets: pd.DataFrame) -> Iterator[Notice]:
    """Where a worksheet in `table` does not give its stated HEP, or the model uses another."""
    for row in worksheets.itertuples():
        if not row.reproduces:
            yield note(
                "worksheet_not_reproduced",
                "Its worksheet states {stated:.3E} and gives {recomputed:.3E}.",
                stated=row.stated,
                recomputed=row.recomputed,
            ).about(row.event)
        elif not math.isclose(row.adjusted, row.stated, rel_tol=_ROUNDING):
            yield note(
                "worksheet_not_adjusted",
                "Its worksheet has three negative factors, for which SPAR-H's adjustment would "
                "give {adjusted:.3E} in place of {stated:.3E}.",
                adjusted=row.adjusted,
                stated=row.stated,
            ).about(row.event)
        if not (math.isnan(row.hep) or math.isclose(row.hep, row.stated, rel_tol=_ROUNDING)):
            yield note(
                "worksheet_not_used",
                "The model uses {hep:.3E}, and its worksheet {stated:.3E}.",
                hep=row.hep,
                stated=row.stated,
            ).about(row.event)


def as_analysis(model: Model) -> dict[str, list[dict[str, str]]]:
    """The sections of a task analysis, in which each event has one step to be broken down."""
    sheets = {n: each for n, each in (model.worksheets or {}).items() if n not in model.templates}
    if not sheets:
        raise DataError("The model has no SPAR-H worksheets. Export its .BEH file too.")
    steps, events = [], []
    for number, (name, sheet) in enumerate(sheets.items(), 1):
        code = model.code(name)
        outcome = "" if code is None else model.events.description[code]
        steps.append(
            {
                "id": str(number),
                "name": outcome or name,
                "errors": ", ".join(_ERRORS[part] for part in sheet.ratings),
                "hfe": name,
                "note": "A placeholder. Break it into steps, each with its own errors.",
            }
        )
        levels = {part: _levels(sheet, part) for part in sheet.ratings}
        event = {"hfe": name, "outcome": outcome} | {part: own[0] for part, own in levels.items()}
        notes = [f"The model's worksheet gives {sheet.stated:.3E}."]
        if unknown := [text for _, own in levels.values() for text in own]:
            notes.append(f"Left nominal, as SPAR-H has no such level: {listed(unknown)}.")
        if sheet.dependence != "zero" and (after := _earlier(model, name)) in sheets:
            event |= {"after": str(after), "dependence": sheet.dependence}
        elif sheet.dependence != "zero":
            notes.append(f"It has {sheet.dependence} dependence. Add that, and `after`.")
        events.append(event | {"note": " ".join(notes)})
    settings = {"title": model.name, "psa_events": ", ".join(sheets)}
    settings["synthetic"] = "yes" if model.synthetic else ""
    return {"steps": steps, "events": events, "drivers": [], "settings": [settings]}


def _earlier(model: Model, name: str) -> str | None:
    """The event after which the model's rules put this one, if that is one event."""
    given = {each for rule in model.substitutions if rule.added == name for each in rule.given}
    return given.pop() if len(given) == 1 else None
