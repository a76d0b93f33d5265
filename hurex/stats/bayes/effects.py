"""PSF effects under a shrinkage prior: one odds ratio a mode, about which task types vary."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.names import listed
from hurex.result import Progress, no_progress
from hurex.stats import holdout
from hurex.stats.bayes import groups, pooling, summary
from hurex.stats.bayes.checks import Evidence
from hurex.stats.bayes.columns import Columns, Contrasts, covariates_for
from hurex.stats.bayes.crossvalidation import held_out
from hurex.stats.bayes.design import Design, Draws, averaged, thinned
from hurex.stats.bayes.sampler import Sampler
from hurex.stats.bayes.summary import BayesSettings, PosteriorResult
from hurex.stats.cells import tails
from hurex.stats.regression.candidates import Spec, screen
from hurex.stats.regression.coefficients import describe_columns
from hurex.stats.regression.terms import resolve_context
from hurex.taxonomy import TaskType, Taxonomy

MAX_COEFFICIENTS, MAX_ROWS = 400, 250_000
_CONTEXTS = 1_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EffectsResult(PosteriorResult):
    """`table` has the shared odds ratios, and `tables["by_task"]` each task type's own."""

    view: ClassVar[str] = "effects"
    columns: Columns
    keys: dict[int, tuple[TaskType, str]]
    attributes: tuple[str, ...]

    def predict(self, context: Mapping[str, Any] | None = None, **more: Any) -> pd.DataFrame:
        """Each observed cell's HEP in a context. Attributes not given vary as they did there."""
        given = resolve_context({**(context or {}), **more}, self.attributes)
        terms = [term for term in self.columns.terms if term.name in set(self.table.term)]
        used = {name for term in terms for name in term.attributes}
        if unused := [name for name in given if name not in used]:
            raise UsageError(f"The model has no effect for {listed(unused)}. Leave that out.")
        draws = thinned(self.posterior.draws, 1_000)
        random = np.random.default_rng(self.settings.seed)
        heps = np.column_stack([self._heps(cell, given, draws, random) for cell in self.keys])
        figures = summary.summarise(heps, self.settings.level)
        outside = [
            text for t in terms if t.attributes[-1] in given for text in t.extrapolation(given)
        ]
        notes = []
        for place, cell in enumerate(self.keys):
            if unlinked := self._unlinked(cell, given):
                figures.iloc[place] = np.nan
            notes.append("; ".join([*outside, *unlinked]))
        labels = [(task.name, mode) for task, mode in self.keys.values()]
        table = pd.DataFrame(labels, columns=["task_type", "error_mode"]).join(figures)
        return table.assign(
            note=notes, converged=self.diagnostics.converged, synthetic=self.synthetic
        )

    def _heps(
        self, cell: int, given: Mapping[str, Any], draws: Draws, random: np.random.Generator
    ) -> np.ndarray:
        design = self.design
        assert design.covariates
        rows = np.flatnonzero(design.cell == cell)
        weight = design.n[rows] / design.n[rows].sum()
        if len(rows) > _CONTEXTS:
            rows = random.choice(rows, _CONTEXTS, p=weight)
            weight = np.full(_CONTEXTS, 1 / _CONTEXTS)
        fixed = np.concatenate(
            [
                term.row(given)
                if set(term.attributes) <= set(given)
                else np.full(len(term.labels), np.nan)
                for term in self.columns.terms
            ]
        )
        x = np.where(np.isnan(fixed), design.covariates.rows(rows), fixed / self.columns.scale)
        spread = design.spread(draws, () if self.settings.typical else None)[:, [cell]]
        return np.asarray(averaged(design.linear(draws, rows, x), spread) @ weight)

    def _unlinked(self, cell: int, given: Mapping[str, Any]) -> list[str]:
        """An attribute that the cell never records does not apply to it, and is passed over."""
        return [
            f"the data cannot say, since no task type links that level of {each.term.name} with "
            "the levels seen there"
            for each in self.columns.contrasts
            if set(each.term.attributes) <= set(given) and each.recorded(cell)
            if not each.reaches(cell, self.design.cell_mode[cell], given)
        ]


def _ratios(logs: np.ndarray, level: float) -> pd.DataFrame:
    ratio, lower, upper = np.exp(np.quantile(logs, [0.5, *tails(level)], axis=0))
    return pd.DataFrame(
        {"odds_ratio": ratio, "lower": lower, "upper": upper, "p_raises": (logs > 0).mean(axis=0)}
    )


def _described(each: Contrasts, design: Design, mode: int) -> Iterator[dict[str, Any]]:
    of_mode = design.cell_mode[design.cell] == mode
    counts = design.errors * of_mode, design.n * of_mode
    for row in describe_columns(each.term, *counts, each.reference[mode]):
        yield {"error_mode": design.modes[mode], **row}


def _effects_table(design: Design, columns: Columns, draws: Draws, level: float) -> pd.DataFrame:
    described = []
    for mode in range(len(design.modes)):
        rows = [row for each in columns.contrasts for row in _described(each, design, mode)]
        described += [rows[place] for place in columns.place[columns.mode == mode]]
    table = pd.DataFrame(described).convert_dtypes()
    figures = _ratios(design.shared(draws) / columns.scale[columns.place], level)
    return pd.concat([table.iloc[:, :3], figures, table.iloc[:, 3:]], axis=1)


def _by_task(result: EffectsResult) -> pd.DataFrame:
    """Each cell's own odds ratios, for the attributes that vary in it."""
    x, columns, draws = result.design.covariates, result.columns, result.posterior.draws
    assert x
    level, average, parts = result.settings.level, result.design.shared(draws), []
    for cell, (task, _) in result.keys.items():
        places = np.flatnonzero(columns.varies[cell])
        own, shared = x.slopes(draws, cell)[:, places], x.coefficient[cell, places]
        low, high = np.quantile(own - average[:, shared], tails(level), axis=0)
        labels = result.table[["error_mode", "term", "level"]].iloc[shared].reset_index(drop=True)
        labels.insert(0, "task_type", task.name)
        figures = _ratios(own / columns.scale[places], level)
        parts.append(labels.join(figures).assign(differs=(low > 0) | (high < 0)))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _other_references(table: pd.DataFrame, columns: Columns) -> Iterator[str]:
    for term in columns.terms if "reference" in table else ():
        used = table.reference[table.term == term.name].dropna().unique()
        if others := [name for name in used if name in term.levels[1:]]:
            yield (
                f"No task type links {term.name}={listed(others)} with {term.levels[0]}, so the "
                "data cannot compare them. Each level is measured from one that it is seen with."
            )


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
        key
        for key in pooling.pooled_keys(counts, taxonomy, mode, notices)
        if mode in (None, key[1])
    ]
    if not keys:
        raise DataError(f"The data has no cell of mode {mode}. Try --mode ANY.")
    rows = pooling.stacked(counts, keys)
    named = [name for spec in specs for name in spec]
    by = list(named)
    if folds:
        split = holdout.split(rows, ["task_type", *contexts], folds, settings.seed)
        rows["group"] = split.groups
        by.append("group")
    size = sum(len(term.labels) for term in screen(rows, specs, (), reference).free)
    grouped = groups.collapse(rows, by, notices, groups.records_or_contexts(rows, contexts, size))
    design, terms = pooling.cell_design(keys, grouped), screen(grouped.rows, specs, (), reference)
    if len(design.n) > MAX_ROWS or size > MAX_COEFFICIENTS:
        raise UsageError(
            f"This would take hours: the limits are {MAX_ROWS:,} distinct rows and "
            f"{MAX_COEFFICIENTS} levels. Name fewer attributes with --psf, or use `hurex fit`."
        )
    covariates, columns = covariates_for(terms.free, design) if terms.free else (None, None)
    if not (covariates and columns and covariates.names):
        raise DataError(
            "No attribute varies within a task type, so there is no effect to estimate. "
            "`hurex status` lists the attributes; `hurex bayes` without --effects needs none."
        )
    design = replace(design, covariates=covariates)
    sampler = Sampler(design, settings.priors, settings.draws, settings.seed, progress)
    posterior = sampler.run()
    table = _effects_table(design, columns, posterior.draws, settings.level)
    skipped = terms.skipped | {
        term.name: "constant within each task type"
        for term in terms.free
        if term.name not in set(table.term)
    }
    notices += [f"{name} was skipped: {reason}." for name, reason in skipped.items()]
    notices += _other_references(table, columns)
    result = EffectsResult(
        table=table.assign(converged=posterior.diagnostics.converged),
        notices=tuple(notices),
        taxonomy=taxonomy,
        settings=settings,
        design=design,
        posterior=posterior,
        columns=columns,
        keys={int(c): keys[c] for c in np.unique(design.cell) if keys[c][0] in tasks},
        attributes=tuple(dict.fromkeys([*contexts, *named])),
    )
    result.tables["by_task"] = _by_task(result)
    evidence = Evidence(rows, grouped.place, [name for name in contexts if name != "crew"])
    tables, remarks = summary.checks(design, posterior, settings, evidence)
    result.tables.update(tables)
    if settings.sensitivity:
        result.tables["sensitivity"], text = summary.sensitivity(
            sampler,
            table[["error_mode", "term", "level"]],
            table.odds_ratio.to_numpy(),
            lambda draws: np.exp(
                np.median(design.shared(draws), axis=0) / columns.scale[columns.place]
            ),
        )
        remarks.append(text)
    if folds:
        split = split.collapsed(grouped.place)
        p, plain, said = held_out(design, sampler, split.fold)
        predictions = {"effects model": p, "plain rate": plain}
        result.tables["validation"], verdicts = holdout.scoreboard(
            predictions, design.errors, design.n, split
        )
        remarks += said + verdicts
    return replace(result, remarks=tuple(remarks))
