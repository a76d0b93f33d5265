"""Estimates set beside the published values, as a table and as worksheets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from hurex.sparh.estimation import Coefficients, Layout, is_free, symmetric_normal
from hurex.sparh.profile import NOMINAL, Profile, Worksheet
from hurex.stats.bayes.summary import BayesSettings
from hurex.stats.cells import tails

NOMINAL_HEP, NO_DATA = "nominal_hep", "no data"


@dataclass(frozen=True, eq=False)
class Observed:
    """One worksheet's distinct contexts, with their counts."""

    levels: np.ndarray
    errors: np.ndarray
    n: np.ndarray
    unrated: np.ndarray
    ruled: bool


def coverage(published: Profile, observed: dict[str, Observed]) -> pd.DataFrame:
    rows = [
        (name, factor, seen.n.sum() - unrated, unrated)
        for name, sheet in published.worksheets.items()
        if (seen := observed.get(name))
        for factor, unrated in zip(sheet.factors, seen.unrated, strict=True)
    ]
    return pd.DataFrame(rows, columns=["worksheet", "psf", "rated", "unrated"])


def assemble(
    published: Profile,
    observed: dict[str, Observed],
    layout: Layout,
    found: Coefficients,
    confounded: dict[int, str],
    settings: BayesSettings,
    bayesian: bool,
) -> tuple[pd.DataFrame, dict[str, Worksheet]]:
    random, size = np.random.default_rng(settings.seed), len(found.nominal)
    spread, shares = settings.priors.multiplier_sd, tails(settings.level)
    rows: list[dict[str, Any]] = []
    worksheets = {}

    def estimate(
        log_draws: np.ndarray | None, log_prior: float, sd: float, back: Any
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if log_draws is None:
            log_draws = log_prior + sd * symmetric_normal(random, size, 1)[:, 0]
            limits, note = log_prior + sd * ndtri(shares), NO_DATA
        else:
            limits = np.quantile(log_draws, shares)
            note = "mostly prior" * bool(bayesian and log_draws.var() > sd**2 / 2)
        figures = back([np.median(log_draws), *limits])
        return back(log_draws), dict(
            zip(("multiplier", "lower", "upper"), figures, strict=True), note=note
        )

    for name, sheet in published.worksheets.items():
        empty = np.zeros(0, np.int64)
        seen = observed.get(name) or Observed(
            np.zeros((0, len(sheet.factors)), int), empty, empty, empty, False
        )
        fitted = found.nominal[:, layout.sheets.index(sheet)] if sheet in layout.sheets else None
        nominal_draws, nominal = estimate(
            fitted, logit(sheet.nominal), settings.priors.centre_sd, expit
        )
        nominal["multiplier"] = sheet.nominal if fitted is None else nominal["multiplier"]
        totals = {"errors": seen.errors.sum(), "opportunities": seen.n.sum(), "frequency": np.nan}
        rows.append(
            {
                "worksheet": name,
                "psf": NOMINAL_HEP,
                "level": NOMINAL,
                "published": sheet.nominal,
                **nominal,
                **totals,
            }
        )
        factors = {}
        for own, factor in zip(seen.levels.T, sheet.factors.values(), strict=True):
            errors, n = (
                np.bincount(own, v, len(factor.levels)).astype(np.int64)
                for v in (seen.errors, seen.n)
            )
            draws, part = np.tile(factor.multipliers, (size, 1)), []
            for place, (level, value) in enumerate(
                zip(factor.levels, factor.multipliers, strict=True)
            ):
                row: dict[str, Any] = {
                    "multiplier": value,
                    "lower": value,
                    "upper": value,
                    "note": "fixed",
                }
                if is_free(level, value):
                    named = (name, factor.name, level)
                    slot = layout.slots.index(named) if named in layout.slots else None
                    logs = None if slot is None else found.beta[:, slot]
                    draws[:, place], row = estimate(logs, np.log(value), spread, np.exp)
                    if slot is None:
                        row["multiplier"] = value
                    elif slot in found.limits:
                        row["lower"], row["upper"] = np.exp(found.limits[slot])
                    if slot in confounded:
                        row["note"] = _joined(
                            row["note"], f"cannot be told from {confounded[slot]}"
                        )
                counted = {
                    "errors": errors[place],
                    "opportunities": n[place],
                    "frequency": n[place] / n.sum() if n.any() else np.nan,
                }
                part.append(
                    {
                        "worksheet": name,
                        "psf": factor.name,
                        "level": level,
                        "published": value,
                        **row,
                        **counted,
                    }
                )
            _flag_order(part)
            rows += part
            values = np.array([row["multiplier"] for row in part])
            factors[factor.name] = replace(
                factor, multipliers=values, frequencies=n.astype(float), draws=draws
            )
        contexts = np.column_stack([seen.levels, seen.n]) if len(seen.n) else None
        worksheets[name] = Worksheet(
            name, float(nominal["multiplier"]), factors, nominal_draws, contexts
        )
    table = pd.DataFrame(rows)
    table["note"] = table.pop("note")
    return table, {name: worksheets[name] for name in published.worksheets}


def _joined(note: str, more: str) -> str:
    return f"{note}; {more}" if note else more


def _flag_order(rows: list[dict[str, Any]]) -> None:
    """Marks estimates that rank differently from the published values, nominal included."""
    for row in rows:
        swapped = any(
            (row["published"] - other["published"]) * (row["multiplier"] - other["multiplier"]) < 0
            for other in rows
            if np.isfinite([row["published"], other["published"]]).all()
        )
        if swapped and row["note"] not in ("fixed", NO_DATA):
            row["note"] = _joined(row["note"], "out of order")
