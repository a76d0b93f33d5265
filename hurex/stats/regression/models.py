"""PSF effects by stepwise logistic regression: one model for each cell that has an error.

A PSF is a performance shaping factor, and a cell is a task type with an error mode.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.names import listed
from hurex.notices import Notice, note
from hurex.requests.models import FitRequest
from hurex.result import Progress, Result, joined_tables, no_progress
from hurex.stats.cells import (
    Counted,
    cell_keys,
    cell_rows,
    cell_subject,
    cell_subjects,
    mixed_sources_notice,
    tally,
)
from hurex.stats.regression.candidates import Variables, complete_cases
from hurex.stats.regression.cell_model import Model, fit_cell
from hurex.stats.regression.terms import resolve_context
from hurex.taxonomy import Taxonomy

_COLUMNS = (
    "task_type error_mode term level coefficient odds_ratio lower upper estimator separated bic "
    "std_error interval errors opportunities reference reference_errors reference_opportunities "
    "thin aliased df"
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FitResult(Result):
    """`table` has a row for each coefficient, and `tables["models"]` one for each model."""

    view: ClassVar[str] = "fit"
    taxonomy: Taxonomy
    models: list[Model]
    request: FitRequest
    attributes: tuple[str, ...]
    """Those that a context for a prediction may name."""

    def subjects_of(self, table: pd.DataFrame) -> list[str] | None:
        """Each row's cell, as notices name it."""
        return cell_subjects(table, self.taxonomy)

    def predict(self, context: Mapping[str, object] | None = None, **more: object) -> pd.DataFrame:
        """Each model's HEP in a context, which must give every attribute that they use.

        Args:
            context: A level or a number for each attribute.
            **more: The same, as keywords.

        Returns:
            A row for each model, with an interval, a note on any extrapolation, and any doubts.

        Raises:
            UsageError: An attribute is missing, or the data never has that level.
        """
        context = resolve_context({**(context or {}), **more}, self.attributes)
        rows = []
        for model in self.models:
            terms = model.fit.patterns.terms
            needed = [name for term in terms for name in term.attributes]
            if absent := [name for name in needed if name not in context]:
                raise UsageError(
                    Message(
                        "To predict {task}, {mode}, give a value for {absent:list}; or choose "
                        "other models with {option.task} and {option.mode}.",
                        task=model.task.short,
                        mode=model.mode,
                        absent=absent,
                    )
                )
            hep = model.fit.predict(context, self.request.level)
            notes = [text for term in terms for text in term.extrapolation(context)]
            if unused := [name for name in context if name not in needed]:
                notes.append(f"the model does not use {listed(unused)}")
            rows.append((model.task.name, model.mode, *hep, "; ".join(notes), self.synthetic))
        columns = ["task_type", "error_mode", "hep", "lower", "upper", "note", "synthetic"]
        return self.with_doubts(pd.DataFrame(rows, columns=columns))


def fit_stepwise(
    data: Counted,
    variables: Variables,
    request: FitRequest,
    attributes: Sequence[str],
    progress: Progress = no_progress,
) -> FitResult:
    """Selects and fits a model for each cell that has an error.

    `data` has the counts, and the task types and mode that were asked for. `variables` names the
    terms that may (`free`) or must (`forced`) enter. `attributes` are all that the store has, since
    a prediction may name any of them. `progress` is called with a text and the share of the work
    done.
    """
    cells = [
        cell
        for cell in cell_keys(data.counts, data.tasks, data.mode)
        if cell.task.has_opportunities
    ]
    notices = mixed_sources_notice(data.counts, cells)
    candidate_terms = [*variables.forced, *variables.free]
    models, cells_without_errors = [], 0
    for number, cell in enumerate(cells):
        task = data.taxonomy.label(cell.task.name)

        def report(share: float, label: str = f"{task}, {cell.mode}", number: int = number) -> None:
            """Reports the `share` of this cell's fit that is done. The defaults bind this cell."""
            progress(f"Fitting {label}", (number + share) / len(cells))

        report(0)
        errors = cell_rows(data.counts, *cell).errors
        if not errors.any():
            has_data = len(errors) > 0
            if has_data:
                cells_without_errors += 1
            continue
        rows, subject = tally(data.counts, *cell), cell_subject(task, cell.mode)
        if request.missing == "drop":  # rows with a blank in any candidate attribute are left out
            complete = complete_cases(rows, candidate_terms)
            notices.append(_on_incomplete(rows, complete).about(subject))
            rows = rows[complete]
            if not rows.errors.any():
                continue
        model = fit_cell(rows, cell, variables, request, report)
        models.append(model)
        notices += [notice.about(subject) for notice in model.notices]
    notices += _on_missing_models(cells_without_errors, has_candidates=bool(candidate_terms))
    tables = joined_tables([model.tables for model in models])
    table = tables.pop("main", pd.DataFrame()).reindex(columns=_COLUMNS.split())
    count_columns = [name for name in table.columns if name.endswith(("errors", "opportunities"))]
    result = FitResult(
        table=table.astype(dict.fromkeys(count_columns, "Int64")),
        tables=tables,
        notices=tuple(notices),
        taxonomy=data.taxonomy,
        models=models,
        request=request,
        attributes=tuple(dict.fromkeys([*attributes, *variables.in_terms])),
    )
    if request.predict:
        result.tables["predictions"] = result.predict(request.predict)
    return result


def _on_missing_models(errorless: int, *, has_candidates: bool) -> Iterator[Notice]:
    """Notes on the `errorless` cells, which have data but no error, and on having no terms."""
    if errorless:
        yield note(
            "cells_without_errors",
            "No model for {cells:plural:cell} without errors; see `hurex bayes`.",
            cells=errorless,
        )
    if not has_candidates:
        yield note(
            "no_candidates", "There are no candidate attributes, so each model is the plain rate."
        )


def _on_incomplete(rows: pd.DataFrame, complete: np.ndarray) -> Notice:
    """Says what is lost by keeping only the rows marked `complete`, with no blank attribute."""
    lost = rows[~complete]
    values = {"rows": int(lost.opportunities.sum()), "errors": int(lost.errors.sum())}
    if rows.errors[complete].any():
        return note(
            "complete_cases_only",
            "Complete cases only: {rows:plural:row} and {errors:plural:error} were lost.",
            **values,
        )
    return note(
        "no_complete_errors",
        "No model. With complete cases only, {rows:plural:row} and {errors:plural:error} were "
        "lost. Use {option.exclude} on blank attributes.",
        **values,
    )
