"""The calibrated worksheets, and the table that sets them beside the published ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from hurex.sparh.calibration.coefficients import Coefficients, symmetric_normal
from hurex.sparh.calibration.layout import Layout, Slot, is_free
from hurex.sparh.calibration.order import between_others
from hurex.sparh.calibration.rated import Observed
from hurex.sparh.factors import Factor, Worksheet
from hurex.sparh.profile import NO_DATA, NOMINAL, NOMINAL_HEP, OUT_OF_ORDER, TOO_LITTLE, Profile
from hurex.stats.bayes.summary import BayesSettings
from hurex.stats.cells import tails

_SAVABLE = (-200, 13)
"""Log odds whose HEP is still above 0 and below 1 in a profile's six digits."""
_FIGURES = ("multiplier", "lower", "upper")
UNCONSTRAINED = ("unconstrained", "unconstrained_lower", "unconstrained_upper")
_UNMOVED = 0.01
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
            logs = forth(published) + sd * self._noise()
            value, limits, note = published, forth(published) + sd * ndtri(shares), NO_DATA
        else:
            value, limits = back(np.median(logs)), np.quantile(logs, shares)
            note = "mostly prior" if self.bayesian and logs.var() > sd**2 / 2 else ""
        return back(logs), dict(zip(_FIGURES, (value, *back(limits)), strict=True), note=note)

    def _noise(self) -> np.ndarray:
        return symmetric_normal(self.random, len(self.found.nominal), 1).ravel()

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

    def _estimated(self, slot: int, published: float) -> tuple[np.ndarray, Row]:
        """The draws are those in order, and the row has the unconstrained figures too."""
        found, sd = self.found, self.settings.priors.multiplier_sd
        if found.misfit is not None:
            sd += found.misfit[slot]
        _, before = self._figures(found.unconstrained[:, slot], published, sd, _LOG)
        draws, row = self._figures(found.beta[:, slot], published, sd, _LOG)
        # A profile-likelihood limit is better than the draws' own, where the order leaves it be.
        for name, log in zip(("lower", "upper"), found.limits.get(slot, ()), strict=False):
            if np.isclose(row[name], before[name], rtol=_UNMOVED):
                row[name] = np.exp(log)
            before[name] = np.exp(log)
        row["note"] = before["note"]
        if slot in self.confounded:
            row["note"] = _joined(row["note"], f"cannot be told from {self.confounded[slot]}")
        return draws, row | dict(zip(UNCONSTRAINED, map(before.get, _FIGURES), strict=True))

    def _factor(self, sheet: str, factor: Factor) -> tuple[np.ndarray, list[Row]]:
        """Draws of its multipliers, (draws, levels), and a row for each level."""
        published, sd = factor.multipliers, self.settings.priors.multiplier_sd
        draws = np.tile(published, (len(self.found.nominal), 1))
        rows: list[Row] = [
            dict.fromkeys(_FIGURES, value) | {"note": "fixed"} for value in published
        ]
        unseen = []
        for place, level in enumerate(factor.levels):
            named = Slot(sheet, factor.name, level)
            slot = self.layout.slots.index(named) if named in self.layout.slots else None
            if slot is not None and slot not in self.found.thin_slots:
                draws[:, place], rows[place] = self._estimated(slot, published[place])
            elif is_free(level, published[place]):
                unseen.append(place)
                rows[place]["note"] = NO_DATA if slot is None else TOO_LITTLE
        # Levels with no data share their prior's draws, so that those keep their order too.
        noise, shares = np.exp(sd * self._noise()), np.array(tails(self.settings.level))
        for place in unseen:
            prior = published[place] * noise
            own = draws[:, place] = between_others(prior, place, published, draws, unseen)
            exact = published[place] * np.exp(sd * ndtri([0.5, *shares]))
            before, after = (np.quantile(np.log(x), [0.5, *shares]) for x in (prior, own))
            figures = np.where(np.isclose(before, after, rtol=0, atol=1e-9), exact, np.exp(after))
            rows[place] |= dict(zip(_FIGURES, figures, strict=True))
        _flag_order(rows, published)
        return draws, rows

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
            draws, part = self._factor(sheet.name, factor)
            for place, row in enumerate(part):
                row |= {"errors": errors[place], "opportunities": n[place]}
                row["frequency"] = n[place] / n.sum() if n.any() else np.nan
                part[place] = (
                    labelled(factor.name, factor.levels[place], factor.multipliers[place]) | row
                )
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
        table = table.reindex(
            columns=[*table.columns.difference(UNCONSTRAINED, sort=False), *UNCONSTRAINED]
        )
        return table, worksheets


def _joined(note: str, more: str) -> str:
    return f"{note}; {more}" if note else more


def _flag_order(rows: list[Row], published: np.ndarray) -> None:
    """Marks the levels whose unconstrained estimates rank differently from the published values."""
    free = np.array([row.get("unconstrained", row["multiplier"]) for row in rows])
    finite = np.isfinite(published)
    for place, row in enumerate(rows):
        if "unconstrained" in row:
            gaps = (published[place] - published[finite]) * (free[place] - free[finite])
            if (gaps < 0).any():
                row["note"] = _joined(row["note"], OUT_OF_ORDER)
