"""The calibrated worksheets, and the table that sets them beside the published ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from hurex.sparh.calibration.coefficients import Coefficients, symmetric_normal
from hurex.sparh.calibration.layout import Layout, Slot, is_free
from hurex.sparh.calibration.rated import Observed
from hurex.sparh.factors import Factor, Worksheet
from hurex.sparh.profile import NO_DATA, NOMINAL, NOMINAL_HEP, TOO_LITTLE, Profile
from hurex.stats.bayes.summary import BayesSettings
from hurex.stats.cells import tails

_SAVABLE = (-200, 13)
"""Log odds whose HEP is still above 0 and below 1 in a profile's six digits."""
Row = dict[str, Any]


class _Scale(NamedTuple):
    """To the scale on which a value is estimated, and back."""

    forth: np.ufunc
    back: np.ufunc


_ODDS, _LOG = _Scale(logit, expit), _Scale(np.log, np.exp)


@dataclass(frozen=True, eq=False)
class Assembler:
    layout: Layout
    found: Coefficients
    confounded: dict[int, str]
    settings: BayesSettings
    bayesian: bool
    random: np.random.Generator

    def _figures(
        self, logs: np.ndarray | None, published: float, sd: float, scale: _Scale
    ) -> tuple[np.ndarray, Row]:
        """Draws and their summary; without draws, those of the prior."""
        (forth, back), shares = scale, tails(self.settings.level)
        if logs is None:
            logs = forth(published) + sd * symmetric_normal(self.random, len(self.found.nominal), 1)
            value, limits, note = published, forth(published) + sd * ndtri(shares), NO_DATA
        else:
            value, limits = back(np.median(logs)), np.quantile(logs, shares)
            note = "mostly prior" if self.bayesian and logs.var() > sd**2 / 2 else ""
        lower, upper = back(limits)
        return back(logs).ravel(), {
            "multiplier": value,
            "lower": lower,
            "upper": upper,
            "note": note,
        }

    def _nominal(self, sheet: Worksheet, seen: Observed) -> tuple[np.ndarray, Row]:
        place = self.layout.sheets.index(sheet) if sheet in self.layout.sheets else None
        thin = place in self.found.thin_sheets
        logs = None if place is None or thin else self.found.nominal[:, place].clip(*_SAVABLE)
        draws, row = self._figures(logs, sheet.nominal, self.settings.priors.centre_sd, _ODDS)
        if thin:
            return draws, row | {"note": TOO_LITTLE, "errors": 0, "opportunities": seen.n.sum()}
        for slot, partner in self.confounded.items():
            name, psf, level = self.layout.slots[slot]
            if name == sheet.name and "=" not in partner:
                row["note"] = _joined(row["note"], f"cannot be told from {psf}={level}")
        return draws, row | {"errors": seen.errors.sum(), "opportunities": seen.n.sum()}

    def _level(self, named: Slot, value: float) -> tuple[np.ndarray | float, Row]:
        if not is_free(named.level, value):
            return value, {"multiplier": value, "lower": value, "upper": value, "note": "fixed"}
        slot = self.layout.slots.index(named) if named in self.layout.slots else -1
        thin = slot in self.found.thin_slots
        logs = None if slot < 0 or thin else self.found.beta[:, slot]
        sd = self.settings.priors.multiplier_sd
        if logs is not None and self.found.misfit is not None:
            sd += self.found.misfit[slot]
        draws, row = self._figures(logs, value, sd, _LOG)
        if thin:
            return draws, row | {"note": TOO_LITTLE}
        if slot in self.found.limits:
            row["lower"], row["upper"] = np.exp(self.found.limits[slot])
        if slot in self.confounded:
            row["note"] = _joined(row["note"], f"cannot be told from {self.confounded[slot]}")
        return draws, row

    def _spreads(self, sheet: Worksheet, factor: Factor) -> np.ndarray:
        """How each level's log multiplier differs between task types; by default, the prior's."""
        own = self.found.slot_spreads
        known = {} if own is None else dict(zip(self.layout.slots, own, strict=True))
        return np.array(
            [
                known.get(Slot(sheet.name, factor.name, level), self.settings.priors.effect_task_sd)
                if is_free(level, value)
                else 0.0
                for level, value in zip(factor.levels, factor.multipliers, strict=True)
            ]
        )

    def worksheet(self, sheet: Worksheet, seen: Observed) -> tuple[Worksheet, list[Row]]:
        def labelled(psf: str, level: str, published: float) -> Row:
            return {"worksheet": sheet.name, "psf": psf, "level": level, "published": published}

        nominal_draws, nominal = self._nominal(sheet, seen)
        rows, factors = [labelled(NOMINAL_HEP, NOMINAL, sheet.nominal) | nominal], {}
        for own, factor in zip(seen.levels.T, sheet.factors.values(), strict=True):
            size = len(factor.levels)
            errors, n = (np.bincount(own, v, size).astype(np.int64) for v in (seen.errors, seen.n))
            draws, part = np.empty((len(nominal_draws), size)), []
            for place, level in enumerate(factor.levels):
                value = factor.multipliers[place]
                draws[:, place], row = self._level(Slot(sheet.name, factor.name, level), value)
                row |= {"errors": errors[place], "opportunities": n[place]}
                row["frequency"] = n[place] / n.sum() if n.any() else np.nan
                part.append(labelled(factor.name, level, value) | row)
            _flag_order(part)
            rows += part
            values = np.array([row["multiplier"] for row in part])
            factors[factor.name] = Factor(
                name=factor.name,
                levels=factor.levels,
                multipliers=values,
                frequencies=n.astype(float),
                draws=draws,
                spreads=self._spreads(sheet, factor),
            )
        contexts = np.column_stack([seen.levels, seen.n]) if len(seen.n) else None
        if nominal["note"] in (NO_DATA, TOO_LITTLE):
            kept = {
                n: replace(f, frequencies=factors[n].frequencies) for n, f in sheet.factors.items()
            }
            return replace(sheet, factors=kept, contexts=contexts), rows
        return Worksheet(
            name=sheet.name,
            nominal=float(nominal["multiplier"]),
            factors=factors,
            draws=nominal_draws,
            contexts=contexts,
            task_spread=self.found.task_spread,
        ), rows

    def assemble(
        self, published: Profile, observed: dict[str, Observed]
    ) -> tuple[pd.DataFrame, dict[str, Worksheet]]:
        rows, worksheets, none = [], {}, np.zeros(0, np.int64)
        for name, sheet in published.worksheets.items():
            levels = np.zeros((0, len(sheet.factors)), int)
            unseen = Observed(levels, errors=none, n=none, unrated=none, ruled=False)
            worksheets[name], own = self.worksheet(sheet, observed.get(name, unseen))
            if own[0]["note"] in (NO_DATA, TOO_LITTLE) and not published.uses_odds(name):
                worksheets[name] = replace(worksheets[name], as_published=True)
            rows += own
        table = pd.DataFrame(rows)
        table["note"] = table.pop("note")
        return table, worksheets


def _joined(note: str, more: str) -> str:
    return f"{note}; {more}" if note else more


def _flag_order(rows: list[Row]) -> None:
    """Marks estimates that rank differently from the published values, nominal included."""
    for row in rows:
        swapped = any(
            (row["published"] - other["published"]) * (row["multiplier"] - other["multiplier"]) < 0
            for other in rows
            if np.isfinite([row["published"], other["published"]]).all()
        )
        if swapped and row["note"] not in ("fixed", NO_DATA, TOO_LITTLE):
            row["note"] = _joined(row["note"], "out of order")
