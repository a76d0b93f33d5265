"""PSF effects under a shrinkage prior: one odds ratio for each mode, shared by all task types."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.names import NOT_RECORDED, listed
from hurex.result import Progress, no_progress
from hurex.stats import validation
from hurex.stats.bayes import cells, summary
from hurex.stats.bayes.crossvalidation import held_out
from hurex.stats.bayes.design import Covariates, Design, averaged, factored, thinned
from hurex.stats.bayes.sampler import Sampler
from hurex.stats.bayes.summary import BayesSettings, PosteriorResult
from hurex.stats.candidates import Spec, screen
from hurex.stats.cells import tails
from hurex.stats.estimates import describe_columns
from hurex.stats.fit import resolve_context
from hurex.stats.terms import Term
from hurex.taxonomy import TaskType, Taxonomy

MAX_COEFFICIENTS, MAX_ROWS = 400, 250_000
_CONTEXTS = 1_000


@dataclass(frozen=True, eq=False)
class Columns:
    """Where each coefficient comes from: its mode, and its place among all terms' columns."""

    terms: list[Term]
    mode: np.ndarray
    place: np.ndarray
    scale: np.ndarray
    applies: np.ndarray
    """Cells by coefficients: false for another mode, or an attribute that the cell never has."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EffectsResult(PosteriorResult):
    view: ClassVar[str] = "effects"
    columns: Columns
    keys: dict[int, tuple[TaskType, str]]
    attributes: tuple[str, ...]

    def predict(self, context: Mapping[str, Any] | None = None, **more: Any) -> pd.DataFrame:
        """Each observed cell's HEP in a context. Attributes not given vary as they did there."""
        given = resolve_context({**(context or {}), **more}, self.attributes)
        design, columns, draws = self.design, self.columns, thinned(self.posterior.draws, 1_000)
        terms = [term for term in columns.terms if term.name in set(self.table.term)]
        used = {name for term in terms for name in term.attributes}
        if unused := [name for name in given if name not in used]:
            raise UsageError(f"The model has no effect for {listed(unused)}. Leave that out.")
        fixed = (
            np.concatenate(
                [
                    term.row(given)
                    if set(term.attributes) <= set(given)
                    else [np.nan] * len(term.labels)
                    for term in columns.terms
                ]
            )[columns.place]
            / columns.scale
        )
        assert design.covariates
        random, found = np.random.default_rng(self.settings.seed), []
        spread = design.spread(draws, () if self.settings.typical else None)
        for cell in self.keys:
            rows = np.flatnonzero(design.cell == cell)
            weight = design.n[rows] / design.n[rows].sum()
            if len(rows) > _CONTEXTS:
                rows = random.choice(rows, _CONTEXTS, p=weight)
                weight = np.full(_CONTEXTS, 1 / _CONTEXTS)
            own = design.covariates.rows(rows)
            x = np.where(~np.isnan(fixed) & columns.applies[cell], fixed, own)
            eta = design.linear(draws, rows, x)
            found.append(averaged(eta, spread) @ weight)
        labels = [(task.name, mode) for task, mode in self.keys.values()]
        table = pd.DataFrame(labels, columns=["task_type", "error_mode"])
        table = table.join(summary.summarise(np.array(found).T, self.settings.level))
        notes = [
            text for t in terms if t.attributes[-1] in given for text in t.extrapolation(given)
        ]
        return table.assign(
            note="; ".join(notes), converged=self.diagnostics.converged, synthetic=self.synthetic
        )


def _covariates(terms: list[Term], design: Design) -> tuple[Covariates, Columns]:
    """Columns are centred within each cell, so that no effect rests on comparing task types."""
    total = design.cell_sums(design.n).clip(1)[:, None]
    means, variances, recorded, scales = [], [], [], []
    for term in terms:
        seen = np.zeros((len(design.cells), term.size))
        np.add.at(seen, (design.cell, term.codes), design.n)
        x = term.columns(np.arange(term.size))
        mean = seen @ x / total
        variance = np.array([w @ (x - m) ** 2 for w, m in zip(seen, mean, strict=True)])
        filled = np.array(term.levels)[term.level_of] != NOT_RECORDED
        has_value = seen @ filled > 0
        # A step of two standard deviations is about as large as a flag's (Gelman 2008).
        spread = np.sqrt(variance.sum(axis=0) / total[has_value].sum())
        scales.append(np.where(np.arange(x.shape[1]) < len(term.slopes), 2 * spread, 1))
        means.append(mean)
        variances.append(variance / total > 1e-20 * (1 + mean**2))
        recorded.append(np.repeat(has_value[:, None], x.shape[1], axis=1))
    varies, modes = np.hstack(variances), range(len(design.modes))
    mode, place = np.nonzero([varies[design.cell_mode == m].any(axis=0) for m in modes])
    own = design.cell_mode[:, None] == mode
    columns = Columns(
        terms, mode, place, np.concatenate(scales)[place], np.hstack(recorded)[:, place] & own
    )

    table, index = factored(terms, len(design.n))
    index = index + len(table) * design.cell_mode[design.cell]
    table = np.vstack([table[:, place] * (mode == m) for m in modes]) / columns.scale
    labels = [f"{term.name}: {label}" for term in terms for label in term.labels]
    names = [f"{labels[p]}, {design.modes[m]}" for m, p in zip(mode, place, strict=True)]
    return Covariates(
        names, table, index, np.hstack(means)[:, place] * own / columns.scale
    ), columns


def _effects_table(
    design: Design, columns: Columns, beta: np.ndarray, level: float
) -> pd.DataFrame:
    described = []
    for number, mode in enumerate(design.modes):
        of_mode = design.cell_mode[design.cell] == number
        rows = [
            {"error_mode": mode, **row}
            for term in columns.terms
            for row in describe_columns(term, design.errors * of_mode, design.n * of_mode)
        ]
        described += [rows[place] for place in columns.place[columns.mode == number]]
    low, high = tails(level)
    ratio, lower, upper = np.exp(np.quantile(beta / columns.scale, [0.5, low, high], axis=0))
    table = pd.DataFrame(described).convert_dtypes()
    figures = {
        "odds_ratio": ratio,
        "lower": lower,
        "upper": upper,
        "p_raises": (beta > 0).mean(axis=0),
    }
    return pd.concat([table.iloc[:, :3], pd.DataFrame(figures), table.iloc[:, 3:]], axis=1)


def estimate_effects(
    counts: pd.DataFrame,
    taxonomy: Taxonomy,
    tasks: Sequence[TaskType],
    mode: str | None,
    settings: BayesSettings,
    specs: Sequence[Spec],
    reference: Mapping[str, str],
    contexts: Sequence[str],
    folds: int | str | None,
    progress: Progress = no_progress,
) -> EffectsResult:
    notices: list[str] = []
    keys = [
        key for key in cells.pooled_keys(counts, taxonomy, mode, notices) if mode in (None, key[1])
    ]
    if not keys:
        raise DataError(f"The data has no cell of mode {mode}. Try --mode ANY.")
    rows = cells.stacked(counts, keys)
    rows["record"] = rows["group"] = validation.group_codes(rows, ["task_type", *contexts])
    by = [name for spec in specs for name in spec] + ["group"] * bool(folds)
    rows, groups = cells.with_groups(rows, [*by, folds] if isinstance(folds, str) else by, notices)
    design, terms = cells.cell_design(keys, rows, groups), screen(rows, specs, (), reference)
    if len(rows) > MAX_ROWS or sum(len(term.labels) for term in terms.free) > MAX_COEFFICIENTS:
        raise UsageError(
            f"This would take hours: the limits are {MAX_ROWS:,} distinct rows and "
            f"{MAX_COEFFICIENTS} levels. Name fewer attributes with --psf, or use `hurex fit`."
        )
    covariates, columns = _covariates(terms.free, design) if terms.free else (None, None)
    if not (covariates and columns and covariates.names):
        raise DataError(
            "No attribute varies within a task type, so there is no effect to estimate. "
            "`hurex status` lists the attributes; `hurex bayes` without --effects needs none."
        )
    design = replace(design, covariates=covariates)
    sampler = Sampler(design, settings.priors, settings.draws, settings.seed, progress)
    posterior = sampler.run()
    table = _effects_table(design, columns, posterior.draws["beta"], settings.level)
    skipped = terms.skipped | {
        term.name: "constant within each task type"
        for term in terms.free
        if term.name not in set(table.term)
    }
    notices += [f"{name} was skipped: {reason}." for name, reason in skipped.items()]
    if len(tasks) < len(taxonomy.task_types):
        notices.append("Effects are shared by all task types; --task narrows only the predictions.")
    result = EffectsResult(
        table=table.assign(converged=posterior.diagnostics.converged),
        notices=tuple(notices),
        taxonomy=taxonomy,
        settings=settings,
        design=design,
        posterior=posterior,
        columns=columns,
        keys={int(c): keys[c] for c in np.unique(design.cell) if keys[c][0] in tasks},
        attributes=tuple(dict.fromkeys([*contexts, *by])),
    )
    remarks = cells.add_checks(result)
    if settings.sensitivity:
        result.tables["sensitivity"], text = summary.sensitivity(
            sampler,
            table[["error_mode", "term", "level"]],
            table.odds_ratio.to_numpy(),
            lambda draws: np.exp(np.median(draws["beta"], axis=0) / columns.scale),
        )
        remarks.append(text)
    if folds:
        group = rows["group"].to_numpy()
        fold = validation.fold_codes(rows, group, folds, settings.seed)
        p, plain, said = held_out(design, sampler, fold)
        predictions = {"effects model": p, "plain rate": plain}
        result.tables["validation"], verdicts = validation.scoreboard(
            predictions, design.errors, design.n, group
        )
        remarks += said + verdicts
    return replace(result, remarks=tuple(remarks))
