"""PSF effects by stepwise logistic regression: one model for each cell that has an error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from hurex.errors import UsageError
from hurex.names import listed, plural
from hurex.result import Progress, Result, joined_tables, no_progress
from hurex.stats.cells import Counted, cell_keys, cell_rows, mixed_sources_notice, tally
from hurex.stats.regression.candidates import Spec, complete_cases
from hurex.stats.regression.cell_model import Model, fit_cell
from hurex.stats.regression.settings import FitSettings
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
    settings: FitSettings
    attributes: tuple[str, ...]

    def predict(self, context: Mapping[str, object] | None = None, **more: object) -> pd.DataFrame:
        """Each model's HEP in a context, which must give every attribute that they use.

        Args:
            context: A level or a number for each attribute.
            **more: The same, as keywords.

        Returns:
            A row for each model, with an interval and a note on any extrapolation.

        Raises:
            UsageError: An attribute is missing, or the data never has that level.
        """
        given = resolve_context({**(context or {}), **more}, self.attributes)
        rows = []
        for model in self.models:
            needed = [name for term in model.fit.patterns.terms for name in term.attributes]
            if absent := [name for name in needed if name not in given]:
                raise UsageError(
                    f"To predict {model.task.short}, {model.mode}, give a value for "
                    f"{listed(absent)}; or choose other models with --task and --mode."
                )
            hep = model.fit.predict(given, self.settings.level)
            notes = [
                text for term in model.fit.patterns.terms for text in term.extrapolation(given)
            ]
            if unused := [name for name in given if name not in needed]:
                notes.append(f"the model does not use {listed(unused)}")
            rows.append((model.task.name, model.mode, *hep, "; ".join(notes), self.synthetic))
        columns = ["task_type", "error_mode", "hep", "lower", "upper", "note", "synthetic"]
        return pd.DataFrame(rows, columns=columns)


def fit_models(data: Counted, settings: FitSettings, progress: Progress = no_progress) -> FitResult:
    cells = [cell for cell in cell_keys(data.counts, data.tasks, data.mode) if cell.task.rated]
    notices, specs = mixed_sources_notice(data.counts, cells), [*settings.forced, *settings.free]
    models, remarks, errorless = [], [], 0
    for number, cell in enumerate(cells):
        label = f"{data.taxonomy.label(cell.task.name)}, {cell.mode}"

        def report(share: float, label: str = label, number: int = number) -> None:
            progress(f"Fitting {label}", (number + share) / len(cells))

        report(0)
        errors = cell_rows(data.counts, *cell).errors
        if not errors.any():
            if len(errors):
                errorless += 1
            continue
        rows, said = tally(data.counts, *cell), []
        if settings.missing == "drop":
            rows, lost = _complete(rows, specs)
            if not rows.errors.any():
                notices.append(f"{label}: no model. {lost} Use --exclude on blank attributes.")
                continue
            said.append(lost)
        models.append(fit_cell(rows, cell, settings, said, report))
        remarks += [f"{label}: {text}" for text in models[-1].remarks]
    if errorless:
        notices.append(
            f"No model for {plural(errorless, 'cell')} without errors; see `hurex bayes`."
        )
    if not specs:
        notices.append("There are no candidate attributes, so each model is the plain rate.")
    tables = joined_tables([model.tables for model in models])
    table = tables.pop("main", pd.DataFrame()).reindex(columns=_COLUMNS.split())
    counted = [name for name in table.columns if name.endswith(("errors", "opportunities"))]
    result = FitResult(
        table=table.astype(dict.fromkeys(counted, "Int64")),
        tables=tables,
        notices=tuple(notices),
        remarks=tuple(remarks),
        taxonomy=data.taxonomy,
        models=models,
        settings=settings,
        attributes=tuple(dict.fromkeys([*settings.attributes, *settings.in_terms])),
    )
    if settings.predict:
        result.tables["predictions"] = result.predict(settings.predict)
    return result


def _complete(rows: pd.DataFrame, specs: Sequence[Spec]) -> tuple[pd.DataFrame, str]:
    """The complete cases, and a sentence on the others."""
    keep = complete_cases(rows, specs)
    lost = rows[~keep]
    return rows[keep], (
        f"Complete cases only: {plural(lost.opportunities.sum(), 'row')} and "
        f"{plural(lost.errors.sum(), 'error')} were lost."
    )
