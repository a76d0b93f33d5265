"""PSF effects under a shrinkage prior: one odds ratio a mode, about which task types vary.

A cell is a task type with an error mode. A context gives values to attributes, as in {"stress":
"high"}. A term is the columns of the design matrix for one attribute, or for one nested in another.
Two levels of a term are linked if one task type has both, or a chain of task types connects them.
The data cannot compare levels that are not linked.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.messages import Message
from hurex.names import listed
from hurex.notices import Notice, note
from hurex.requests.models import EffectsRequest
from hurex.result import Progress
from hurex.stats import cross_validation
from hurex.stats.bayes import groups, odds_ratios, pooling, summary
from hurex.stats.bayes.checks import Observations
from hurex.stats.bayes.columns import Columns, covariates_for
from hurex.stats.bayes.crossvalidation import held_out
from hurex.stats.bayes.design import Design, Draws, logit_normal_mean, thinned
from hurex.stats.bayes.sampler import Sampler
from hurex.stats.bayes.summary import PosteriorResult
from hurex.stats.cells import Cell, Counted
from hurex.stats.regression.candidates import Candidates, Variables, screen
from hurex.stats.regression.terms import Term, resolve_context

MAX_COEFFICIENTS, MAX_ROWS = 400, 250_000
_MOST_ROWS_AVERAGED = 1_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EffectsResult(PosteriorResult):
    """`table` has the shared odds ratios, and `tables["by_task"]` each task type's own."""

    view: ClassVar[str] = "effects"
    columns: Columns
    """The model's terms, and the error mode and column that each coefficient belongs to."""
    cells: dict[int, Cell]
    """The cells to report, by their index in the design."""
    attributes: tuple[str, ...]
    """The attribute names that `predict` recognises."""

    def predict(self, context: Mapping[str, object] | None = None, **more: object) -> pd.DataFrame:
        """Each observed cell's HEP when some attributes have the given values.

        A cell is a task type with an error mode. Its HEP is averaged over the values that the
        other attributes had in its data.

        Args:
            context: A level or a number for each attribute.
            **more: The same, as keywords.

        Returns:
            A row for each cell, with an interval. A note says if a number is outside the observed
            range, or if a level cannot be compared with the cell's own; then the figures are NaN.

        Raises:
            UsageError: The model has no effect for an attribute, or no such level.
        """
        context = resolve_context({**(context or {}), **more}, self.attributes)
        estimated_terms = [term for term in self.columns.terms if term.name in set(self.table.term)]
        modelled = {name for term in estimated_terms for name in term.attributes}
        if unused := [name for name in context if name not in modelled]:
            raise UsageError(f"The model has no effect for {listed(unused)}. Leave that out.")
        draws = thinned(self.posterior.draws, 1_000)
        random = np.random.default_rng(self.request.seed)
        heps = [self._hep_draws(cell, context, draws, random) for cell in self.cells]
        figures = summary.summarise(np.column_stack(heps), self.request.level)
        extrapolations = _extrapolation_notes(estimated_terms, context)
        notes = []
        for row, cell in enumerate(self.cells):
            reasons_for_no_figure = self._incomparable_level_notes(cell, context)
            if reasons_for_no_figure:
                figures.iloc[row] = np.nan
            notes.append("; ".join([*extrapolations, *reasons_for_no_figure]))
        labels = [(task.name, mode) for task, mode in self.cells.values()]
        table = pd.DataFrame(labels, columns=["task_type", "error_mode"]).join(figures)
        converged = self.diagnostics.converged
        return self.with_doubts(
            table.assign(note=notes, converged=converged, synthetic=self.synthetic)
        )

    def _hep_draws(
        self, cell: int, context: Mapping[str, object], draws: Draws, random: np.random.Generator
    ) -> np.ndarray:
        """Draws of one cell's HEP, averaged over its observed rows with the context's values set.

        Rows are weighted by their opportunities; if there are many, `random` draws a sample of
        them. Each row's HEP is averaged over new scenarios and steps, and over crews unless the
        request is for a typical crew.
        """
        design = self.posterior.design
        assert design.covariates
        rows = np.flatnonzero(design.cell == cell)
        weight = design.n[rows] / design.n[rows].sum()
        if len(rows) > _MOST_ROWS_AVERAGED:
            rows = random.choice(rows, _MOST_ROWS_AVERAGED, p=weight)
            weight = np.full(_MOST_ROWS_AVERAGED, 1 / _MOST_ROWS_AVERAGED)
        # The context as one row of the design matrix, with NaN for the terms that it leaves open.
        fixed = np.concatenate(
            [
                term.row(context)
                if set(term.attributes) <= set(context)
                else np.full(len(term.labels), np.nan)
                for term in self.columns.terms
            ]
        )
        as_observed = np.isnan(fixed)
        # The model's covariates were divided by `scale`, so the context's are too.
        x = np.where(as_observed, design.covariates.rows(rows), fixed / self.columns.scale)
        sd = design.averaging_sd(draws, self.request.typical_crew)[:, [cell]]
        return np.asarray(logit_normal_mean(design.linear_predictor(draws, rows, x), sd) @ weight)

    def _incomparable_level_notes(self, cell: int, context: Mapping[str, object]) -> list[str]:
        """A note for each level of the context that cannot be compared with those of the cell.

        An attribute that the cell never records does not apply to it, and is passed over.
        """
        mode, notes = self.posterior.design.cell_mode[cell], []
        for contrasts in self.columns.contrasts:
            applies = set(contrasts.term.attributes) <= set(context) and contrasts.is_recorded(cell)
            if applies and not contrasts.is_linked(cell, mode, context):
                notes.append(
                    "the data cannot say, since no task type links that level of "
                    f"{contrasts.term.name} with the levels seen there"
                )
        return notes


def _extrapolation_notes(terms: list[Term], context: Mapping[str, object]) -> list[str]:
    """A note for each number in the context that lies outside its observed range."""
    notes: list[str] = []
    for term in terms:
        # In a nested term, only the last, innermost attribute is treated as a number.
        if term.attributes[-1] in context:
            notes += term.extrapolation(context)
    return notes


@dataclass(frozen=True, eq=False)
class _ModelData:
    """The counts, collapsed for fitting, with the model's coefficients."""

    cells: list[Cell]
    design: Design
    columns: Columns
    candidates: Candidates
    """The terms in the model (`free`), and the reason for each that was `skipped`."""
    observations: Observations
    split: cross_validation.Split | None
    """Each row's fold, or None if there is no cross-validation."""

    def reported(self, design: Design, draws: Draws) -> np.ndarray:
        """Draws by quantities of all that is reported, on which convergence is checked.

        They are the shared log odds ratios (`average_effects`, over the task types), and each
        observed cell's HEP and own log odds ratios. Of those, `columns.varies` picks the ones that
        the cell's data bears on.
        """
        assert design.covariates
        observed = np.unique(design.cell)
        by_task = [
            design.covariates.slopes(draws, cell)[:, self.columns.varies[cell]] for cell in observed
        ]
        heps = design.cell_heps(draws)[:, observed]
        return np.hstack([design.average_effects(draws), heps, *by_task])


def _model_data(
    data: Counted, request: EffectsRequest, variables: Variables, notices: list[Notice]
) -> _ModelData:
    """Sums the counts that agree in attributes and groups, and sets up the model's coefficients.

    In `variables`, `free` are the terms to estimate and `in_terms` their attributes. Combinations
    of the columns `contexts` stand in for missing records. `screen` builds the terms, and skips
    those that are blank, constant, aliased or too large.
    """
    cells = [cell for cell in pooling.pooled_cells(data, notices) if data.mode in (None, cell.mode)]
    if not cells:
        raise DataError(
            Message("The data has no cell of mode {mode}. Try {option.mode:ANY}.", mode=data.mode)
        )
    rows, kept_apart, split = pooling.opportunity_rows(data.counts, cells), variables.in_terms, None
    if request.validate and variables.folds:
        contexts = ["task_type", *variables.contexts]
        split = cross_validation.split(rows, contexts, variables.folds, request.seed)
        rows["group"] = split.groups
        kept_apart.append("group")  # so that no summed row spans two folds
    # How to collapse depends on the number of coefficients, so terms are built before and after.
    terms = screen(rows, variables.free, forced=(), reference=variables.reference).free
    coefficient_count = sum(len(term.labels) for term in terms)
    grouped = groups.collapse_for_effects(
        rows, kept_apart, variables.contexts, coefficient_count, notices
    )
    design = pooling.cell_design(cells, grouped)
    candidates = screen(grouped.rows, variables.free, forced=(), reference=variables.reference)
    _refuse_if_too_large(len(design.n), coefficient_count)
    covariates, columns = None, None
    if candidates.free:
        covariates, columns = covariates_for(candidates.free, design)
    if not (covariates and columns and covariates.names):
        raise DataError(
            "No attribute varies within a task type, so there is no effect to estimate. "
            "`hurex status` lists the attributes. Bayesian HEPs without effects need none."
        )
    attributes = [name for name in variables.contexts if name != "crew"]
    return _ModelData(
        cells=cells,
        design=replace(design, covariates=covariates),
        columns=columns,
        candidates=candidates,
        observations=Observations(rows, grouped.summed_into, attributes),
        split=split.collapsed(grouped.summed_into) if split else None,
    )


def _refuse_if_too_large(rows: int, coefficients: int) -> None:
    """Raises `UsageError` if a model of this size would take hours to sample."""
    if rows > MAX_ROWS or coefficients > MAX_COEFFICIENTS:
        raise UsageError(
            Message(
                "This would take hours: the limits are {rows:,} distinct rows and {levels} levels. "
                "Name fewer attributes with {option.psf}, or use `hurex fit`.",
                rows=MAX_ROWS,
                levels=MAX_COEFFICIENTS,
            )
        )


def _skipped_notices(candidates: Candidates, table: pd.DataFrame) -> Iterator[Notice]:
    """A notice for each attribute that has no row in the table of odds ratios."""
    unused = [term.name for term in candidates.free if term.name not in set(table.term)]
    reasons = candidates.skipped | dict.fromkeys(unused, "constant within each task type")
    for name, reason in reasons.items():
        yield note("effect_skipped", "{name} was skipped: {reason}.", name=name, reason=reason)


def _validate(
    design: Design, split: cross_validation.Split, sampler: Sampler, notices: list[Notice]
) -> pd.DataFrame:
    """Cross-validates the model against each cell's plain error rate, and returns the scores.

    `split` has each row's fold. The verdicts are added to `notices`.
    """
    predicted = held_out(design, sampler, split.fold)
    predictions = {"effects model": predicted.hep, "plain rate": predicted.plain_rate}
    table, verdicts = cross_validation.scoreboard(predictions, design.errors, design.n, split)
    notices += [*predicted.notices, *verdicts]
    return table


def estimate_effects(
    data: Counted, request: EffectsRequest, variables: Variables, progress: Progress
) -> EffectsResult:
    """Samples one hierarchical model with all these attributes, and gives their odds ratios.

    `variables` names the attributes. The prior sensitivity, the validation and the predictions are
    further tables, made if the `request` asks for them.
    """
    notices: list[Notice] = []
    model = _model_data(data, request, variables, notices)
    design, columns = model.design, model.columns
    sampler = Sampler(design, request, model.reported, progress)
    posterior = sampler.run()
    table = odds_ratios.shared_table(design, columns, posterior.draws, request.level)
    notices += _skipped_notices(model.candidates, table)
    notices += odds_ratios.unlinked_level_notices(table, columns)
    observed = {int(index): model.cells[index] for index in np.unique(design.cell)}
    shown = {index: cell for index, cell in observed.items() if cell.task in data.tasks}
    tables = {"by_task": odds_ratios.task_table(posterior, columns, shown, table, request.level)}
    tables |= summary.check_tables(posterior, request, model.observations, notices)
    if request.sensitivity:
        # The table's shared log odds ratios are `average_effects`, the means over task types.
        scale = columns.scale[columns.column]  # what each coefficient's covariate was divided by
        tables["sensitivity"] = summary.prior_sensitivity(
            sampler,
            labels=table[["error_mode", "term", "level"]],
            reported=table.odds_ratio.to_numpy(),
            estimate=lambda draws: np.exp(np.median(design.average_effects(draws), axis=0) / scale),
            notices=notices,
        )
    if model.split:
        tables["validation"] = _validate(design, model.split, sampler, notices)
    result = EffectsResult(
        table=table.assign(converged=posterior.diagnostics.converged),
        tables=tables,
        notices=tuple(notices),
        taxonomy=data.taxonomy,
        request=request,
        posterior=posterior,
        columns=columns,
        cells=shown,
        attributes=tuple(dict.fromkeys([*variables.contexts, *variables.in_terms])),
    )
    if request.predict:
        return replace(result, tables=tables | {"predictions": result.predict(request.predict)})
    return result
