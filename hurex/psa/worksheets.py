"""A model's own SPAR-H worksheets: worked out again, and as the start of a task analysis.

A worksheet has up to two parts, diagnosis and action. Each has a nominal HEP and ratings. A rating
gives a performance shaping factor a level and a multiplier, with the `share` of that level, from 0
to 1. A worksheet's `stated` HEP is the one that the PSA tool gave for it.
"""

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
_PLACEHOLDER_ERRORS = {"diagnosis": "D2", "action": "A8"}
"""An error mode that calls for each part of a worksheet."""


def _multipliers(ratings: list[Rating]) -> dict[str, float]:
    """Each factor's multiplier. For one that is split between levels, it is their weighted mean."""
    multipliers: dict[str, float] = {}
    for rating in (rating for rating in ratings if rating.share):
        multipliers[rating.factor] = (
            multipliers.get(rating.factor, 0) + rating.share * rating.multiplier
        )
    return multipliers


def _hep(sheet: Worksheet, adjust: str) -> float:
    """A worksheet's HEP by SPAR-H's formula: the sum of its parts, with its dependence.

    `adjust` is "never" for the plain product, or "auto" for SPAR-H's adjustment formula at three or
    more multipliers above 1.
    """
    parts = [
        formula.hep(sheet.nominal[part], list(_multipliers(ratings).values()), adjust)
        for part, ratings in sheet.ratings.items()
    ]
    return float(Dependence(sheet.dependence).apply(min(float(np.sum(parts)), 1)))


def _rating_in_hurex(sheet: Worksheet, part: str) -> tuple[str, list[str]]:
    """One part's rating as hurex writes it, and the factors whose multiplier fits no level.

    The rating is such as "stress=high, complexity=moderate", or empty if the worksheet lacks the
    part. A level is found by its multiplier and not by its name, since SAPHIRE may name an action's
    level as on the diagnosis worksheet.
    """
    if part not in sheet.ratings:
        return "", []
    factors, levels, unknown = load_profile(None).worksheet(part).factors, [], []
    for name, multiplier in _multipliers(sheet.ratings[part]).items():
        factor = next((f for f in factors.values() if key(name).startswith(key(f.name))), None)
        if math.isclose(multiplier, 1):
            continue
        if factor and (fits := np.isclose(factor.multipliers, multiplier)).any():
            levels.append(f"{factor.name}={factor.levels[fits.argmax()]}")
        else:
            unknown.append(f"{part}, {name} ×{multiplier:g}")
    return ", ".join(levels) or NOMINAL, unknown


def table(model: Model) -> pd.DataFrame:
    """The table `worksheets`: each one's stated HEP beside the one that its ratings give.

    `recomputed` is the plain product. `adjusted` has SPAR-H's rule for three negative factors.
    `hep` is the value that the model uses for the event, or NaN if it has no such event.
    """
    rows, values = [], model.values[USUAL]
    for name, sheet in (model.worksheets or {}).items():
        code = model.code(name)
        recomputed, adjusted = _hep(sheet, "never"), _hep(sheet, "auto")
        reproduces = any(
            math.isclose(hep, sheet.stated, rel_tol=_ROUNDING) for hep in (recomputed, adjusted)
        )
        diagnosis, _ = _rating_in_hurex(sheet, "diagnosis")
        action, _ = _rating_in_hurex(sheet, "action")
        hep = math.nan if code is None else values[code]
        rows.append(
            [
                name,
                hep,
                sheet.stated,
                recomputed,
                adjusted,
                reproduces,
                diagnosis,
                action,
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
    # Templates are events that only lend their data to others.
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
                "errors": ", ".join(_PLACEHOLDER_ERRORS[part] for part in sheet.ratings),
                "hfe": name,
                "note": "A placeholder. Break it into steps, each with its own errors.",
            }
        )
        events.append({"hfe": name, "outcome": outcome} | _rated_event(name, sheets, model))
    settings = {"title": model.name, "psa_events": ", ".join(sheets)}
    settings["synthetic"] = "yes" if model.synthetic else ""
    return {"steps": steps, "events": events, "drivers": [], "settings": [settings]}


def _rated_event(name: str, sheets: dict[str, Worksheet], model: Model) -> dict[str, str]:
    """The cells of the event `name` in a task analysis: its ratings, its dependence and a note.

    `sheets` has the worksheets of all events in that analysis, by name. Dependence is filled in
    only if the earlier event is among them. The note says what could not be carried over.
    """
    sheet, fields, unknown = sheets[name], dict[str, str](), list[str]()
    for part in sheet.ratings:
        fields[part], without_level = _rating_in_hurex(sheet, part)
        unknown += without_level
    notes = [f"The model's worksheet gives {sheet.stated:.3E}."]
    if unknown:
        notes.append(f"Left nominal, as SPAR-H has no such level: {listed(unknown)}.")
    if sheet.dependence != "zero":
        if (after := _preceding_event(model, name)) in sheets:
            fields |= {"after": str(after), "dependence": sheet.dependence}
        else:
            notes.append(f"It has {sheet.dependence} dependence. Add that, and `after`.")
    return fields | {"note": " ".join(notes)}


def _preceding_event(model: Model, name: str) -> str | None:
    """The failure on which the event `name` depends, or None unless exactly one is found.

    It is the other event in the conditions of the model's rules that add `name` to cut sets.
    """
    conditions = {
        each for rule in model.substitutions if rule.added == name for each in rule.condition
    }
    return conditions.pop() if len(conditions) == 1 else None
