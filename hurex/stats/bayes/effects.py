"""PSF effects under a shrinkage prior: one odds ratio a mode, about which task types vary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.names import listed
from hurex.result import Progress, no_progress
from hurex.stats import cross_validation
from hurex.stats.bayes import groups, odds_ratios, pooling, summary
from hurex.stats.bayes.checks import Evidence
from hurex.stats.bayes.columns import Columns, covariates_for
from hurex.stats.bayes.crossvalidation import held_out
from hurex.stats.bayes.design import Design, Draws, logit_normal_mean, thinned
from hurex.stats.bayes.sampler import Sampler
from hurex.stats.bayes.summary import BayesSettings, PosteriorResult
from hurex.stats.cells import Cell, Counted
from hurex.stats.regression.candidates import Candidates, Variables, screen
from hurex.stats.regression.terms import resolve_context

MAX_COEFFICIENTS, MAX_ROWS = 400, 250_000
_CONTEXTS = 1_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EffectsResult(PosteriorResult):
    """`table` has the shared odds ratios, and `tables["by_task"]` each task type's own."""

    view: ClassVar[str] = "effects"
    columns: Columns
    keys: dict[int, Cell]
    attributes: tuple[str, ...]

    def predict(self, context: Mapping[str, object] | None = None, **more: object) -> pd.DataFrame:
        """Each observed cell's HEP in a context. Attributes not given vary as they did there.

        Args:
            context: A level or a number for each attribute.
            **more: The same, as keywords.

        Returns:
            A row for each cell, with an interval and a note where the data cannot say.

        Raises:
            UsageError: The model has no effect for an attribute, or no such level.
        """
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
        self, cell: int, given: Mapping[str, object], draws: Draws, random: np.random.Generator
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
        spread = design.averaging_sd(draws, self.settings.typical)[:, [cell]]
        return np.asarray(
            logit_normal_mean(design.linear_predictor(draws, rows, x), spread) @ weight
        )

    def _unlinked(self, cell: int, given: Mapping[str, object]) -> list[str]:
        """An attribute that the cell never records does not apply to it, and is passed over."""
        return [
            f"the data cannot say, since no task type links that level of {each.term.name} with "
            "the levels seen there"
            for each in self.columns.contrasts
            if set(each.term.attributes) <= set(given) and each.recorded(cell)
            if not each.reaches(cell, self.design.cell_mode[cell], given)
        ]


@dataclass(frozen=True, kw_only=True)
class Request:
    variables: Variables
    settings: BayesSettings
    validate: bool = False
    predict: Mapping[str, object] | None = None


@dataclass(frozen=True, eq=False)
class _Problem:
    """The counts, collapsed for fitting."""

    keys: list[Cell]
    design: Design
    columns: Columns
    candidates: Candidates
    evidence: Evidence
    split: cross_validation.Split | None


def _problem(data: Counted, request: Request, notices: list[str]) -> _Problem:
    asked = request.variables
    keys = [cell for cell in pooling.pooled_keys(data, notices) if data.mode in (None, cell.mode)]
    if not keys:
        raise DataError(f"The data has no cell of mode {data.mode}. Try --mode ANY.")
    rows, by, split = pooling.stacked(data.counts, keys), asked.in_terms, None
    if request.validate and asked.folds:
        contexts = ["task_type", *asked.contexts]
        split = cross_validation.split(rows, contexts, asked.folds, request.settings.seed)
        rows["group"] = split.groups
        by.append("group")
    size = sum(len(term.labels) for term in screen(rows, asked.free, (), asked.reference).free)
    grouped = groups.collapse_for_effects(rows, by, asked.contexts, size, notices)
    design = pooling.cell_design(keys, grouped)
    terms = screen(grouped.rows, asked.free, (), asked.reference)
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
    return _Problem(
        keys=keys,
        design=replace(design, covariates=covariates),
        columns=columns,
        candidates=terms,
        evidence=Evidence(rows, grouped.place, [n for n in asked.contexts if n != "crew"]),
        split=split.collapsed(grouped.place) if split else None,
    )


def _skipped(terms: Candidates, table: pd.DataFrame) -> list[str]:
    unused = [term.name for term in terms.free if term.name not in set(table.term)]
    reasons = terms.skipped | dict.fromkeys(unused, "constant within each task type")
    return [f"{name} was skipped: {reason}." for name, reason in reasons.items()]


def _checks(
    problem: _Problem, result: EffectsResult, sampler: Sampler
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The further tables that were asked for, and what to say about them."""
    design, columns, settings = problem.design, problem.columns, result.settings
    tables, remarks = summary.checks(design, result.posterior, settings, problem.evidence)
    if settings.sensitivity:
        scale = columns.scale[columns.place]
        tables["sensitivity"], text = summary.sensitivity(
            sampler,
            labels=result.table[["error_mode", "term", "level"]],
            base=result.table.odds_ratio.to_numpy(),
            figure=lambda draws: np.exp(np.median(design.average_effects(draws), axis=0) / scale),
        )
        remarks.append(text)
    if problem.split:
        held = held_out(design, sampler, problem.split.fold)
        predictions = {"effects model": held.hep, "plain rate": held.plain_rate}
        tables["validation"], verdicts = cross_validation.scoreboard(
            predictions, design.errors, design.n, problem.split
        )
        remarks += held.notices + verdicts
    return tables, remarks


def estimate_effects(
    data: Counted, request: Request, progress: Progress = no_progress
) -> EffectsResult:
    notices: list[str] = []
    problem, settings, asked = _problem(data, request, notices), request.settings, request.variables
    design, columns = problem.design, problem.columns
    sampler = settings.sampler(design, progress)
    posterior = sampler.run()
    table = odds_ratios.shared(design, columns, posterior.draws, settings.level)
    notices += _skipped(problem.candidates, table)
    notices += odds_ratios.other_references(table, columns)
    observed = {int(place): problem.keys[place] for place in np.unique(design.cell)}
    result = EffectsResult(
        table=table.assign(converged=posterior.diagnostics.converged),
        notices=(*notices, *posterior.notices),
        taxonomy=data.taxonomy,
        settings=settings,
        design=design,
        posterior=posterior,
        columns=columns,
        keys={place: cell for place, cell in observed.items() if cell.task in data.tasks},
        attributes=tuple(dict.fromkeys([*asked.contexts, *asked.in_terms])),
    )
    tables, remarks = _checks(problem, result, sampler)
    by_task = odds_ratios.by_task(posterior, columns, result.keys, table, settings.level)
    tables = {"by_task": by_task, **tables}
    if request.predict:
        tables["predictions"] = result.predict(request.predict)
    return replace(result, tables=tables, remarks=tuple(remarks))
