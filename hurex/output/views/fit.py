"""The tables and the plot of stepwise regressions.

There is one logistic model for each cell, which is a task type with an error mode. Its terms are
the PSF attributes that were selected. Its table `main` has a row for each coefficient, the
intercept first, and its table `models` is one row of summary. A model is thin if it has too few
errors to interpret. A term is confirmed if it held up on held-out data, and a finding is a
confirmed effect whose interval excludes 1. In a `Grid`, a header that starts with ">" marks a
column of numbers, and the first `grouped` columns need not be repeated down the rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hurex.names import plural
from hurex.output.blocks import (
    Block,
    Grid,
    Heading,
    Text,
    count,
    have,
    limit_headers,
    number,
    percent,
    sci,
)
from hurex.output.views import checks, conditions
from hurex.stats.cross_validation import CANNOT
from hurex.stats.regression.cell_model import Model
from hurex.stats.regression.coefficients import FIRTH
from hurex.stats.regression.models import FitResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOVES_PER_STEP = 4


def title(result: FitResult, model: Model) -> str:
    """A model's task type and mode."""
    return f"{result.taxonomy.label(model.task.name)}, {model.mode}"


def _finding(result: FitResult, model: Model) -> str:
    """A sentence on a model's findings, which names the units that were held out, such as crews."""
    parts = [
        f"{conditions.in_words(row)} multiplies the odds by {conditions.size(row)}"
        for row in model.findings().head(6).itertuples()
    ]
    units = " or ".join(f"{unit}s" for unit in model.tables["validation"].held_out.unique())
    return (
        f"{title(result, model)}: {'; '.join(parts)}. "
        f"This also holds up on held-out data (whole {units})."
    )


def _why_no_finding(model: Model) -> str:
    """Why a model with terms gives no finding."""
    # The verdict CANNOT says that the data does not allow a validation.
    if "validation" not in model.tables or model.tables["validation"].verdict[0] == CANNOT:
        return "not validated"
    return "their intervals include 1" if model.confirmed else "not confirmed on held-out data"


def findings(result: FitResult) -> Iterator[str]:
    """Sentences on the effects that are confirmed, and on the models whose effects are not."""
    models = _interpretable_models(result)
    with_findings = [model for model in models if len(model.findings())]
    yield from (_finding(result, model) for model in with_findings)
    if not with_findings:
        yield (
            "No selected effect has been shown both to differ from 1 and to predict new data "
            "better than the plain rate."
        )
    titles_by_reason: dict[str, list[str]] = {}
    for model in models:
        if model not in with_findings:
            titles_by_reason.setdefault(_why_no_finding(model), []).append(title(result, model))
    for reason, titles in titles_by_reason.items():
        more = "; and more" if len(titles) > 8 else ""
        yield f"Effects were selected, but {reason}, for: {'; '.join(titles[:8])}{more}."


def lead(result: FitResult) -> str:
    """The result in a few sentences."""
    if not result.models:
        return "No chosen cell has an error."
    thin = len(_thin_models(result))
    return (
        f"{have(len(result.models) - thin, len(result.models), 'model')} enough errors to "
        f"interpret. {' '.join(findings(result))}"
    )


def _interpretable_models(result: FitResult) -> list[Model]:
    """The models with a term and enough errors."""
    return [model for model in result.models if model.terms and not model.tables["models"].thin[0]]


def _thin_models(result: FitResult) -> list[Model]:
    """The models with too few errors to interpret."""
    return [model for model in result.models if model.tables["models"].thin[0]]


def folded(result: FitResult) -> tuple[FitResult, str, list[Block]]:
    """Sets the thin models apart, for a page that shows them in a collapsed section.

    Returns the result without them, the title of that section, and its blocks.
    """
    thin = _thin_models(result)
    others = [model for model in result.models if all(model is not each for each in thin)]
    return (
        replace(result, models=others),
        f"{plural(len(thin), 'model')} too thin to interpret",
        [block for model in thin for block in model_blocks(result, model)],
    )


def blocks(result: FitResult) -> Iterator[Block]:
    """Each model's tables, and any predictions."""
    for model in result.models:
        yield from model_blocks(result, model)
    if "predictions" in result.tables:
        yield predictions(result.tables["predictions"], result, result.request.level)
    if result.table.empty:
        yield Text("There is nothing to model: no chosen cell has an error.")
        return
    yield Text("The intercept is the odds of an error at the reference levels.", apart=True)
    yield Text("Intervals ignore that the terms were selected from the same data.")


def predictions(table: pd.DataFrame, result: FitResult, level: float) -> Grid:
    """The table of each model's HEP at the PSF levels that the user gave.

    `table` is the result's table `predictions`, and `level` the probability of its intervals.
    """
    rows = [
        [
            result.taxonomy.label(row.task_type),
            row.error_mode,
            sci(row.hep, 3),
            sci(row.lower),
            sci(row.upper),
            row.note,
        ]
        for row in table.itertuples()
    ]
    return Grid(["Predicted for the context", "Mode", ">HEP", *limit_headers(level), ""], rows)


def model_blocks(result: FitResult, model: Model) -> Iterator[Block]:
    """One model: its heading and coefficients, and any trace and validation."""
    summary = model.tables["models"].iloc[0]
    counts = f"{plural(summary.errors, 'error')} in {summary.opportunities:,}"
    thin = " (too thin to interpret)" if summary.thin else ""
    yield Heading(f"{title(result, model)}: {counts}{thin}")
    method = "Firth" if summary.estimator == FIRTH else "Maximum likelihood"
    compared = f"(no terms: {summary.null_bic:.2f})" if model.terms else "(no term improves it)"
    yield Text(f"{method}; BIC {summary.bic:.2f} {compared}.")
    yield _coefficients(model, result.request.level)
    if "trace" in model.tables:
        yield _trace(model.tables["trace"], result.request.criterion)
    if "validation" in model.tables:
        yield from _validation(model)


def _coefficients(model: Model, interval_level: float) -> Grid:
    """A model's table of coefficients.

    A categorical term starts with a row for its reference level. A level is marked with ~ if it is
    aliased: the data cannot separate its effect from another's. The intercept's counts are shown
    only in a model with no terms.
    """
    rows, terms_begun = [], set()
    for row in model.tables["main"].itertuples():
        if pd.notna(getattr(row, "reference", None)) and row.term not in terms_begun:
            terms_begun.add(row.term)
            counts = f"{count(row.reference_errors)}/{count(row.reference_opportunities)}"
            rows.append([row.term, row.reference, counts, "", "ref.", "", ""])
        level = ""
        if row.term != "intercept":
            level = f"{row.level} ~" if row.aliased else row.level
        counts = f"{row.errors:,}/{row.opportunities:,}" if level or not model.terms else ""
        coefficient = "-" if pd.isna(row.coefficient) else f"{row.coefficient:.3f}"
        figures = map(number, (row.odds_ratio, row.lower, row.upper))
        rows.append([row.term, level, counts, coefficient, *figures])
    headers = ["Term", "Level", ">E/N", ">Coef.", ">Odds ratio"]
    return Grid([*headers, *limit_headers(interval_level)], rows, grouped=1)


def _trace(moves: pd.DataFrame, criterion: str) -> Grid:
    """The best few moves at each step of the stepwise search, where a move adds or drops a term.

    `moves` is a model's table `trace`, and `criterion` names its score, such as "bic".
    """
    rows = [
        [
            str(move.step),
            f"{move.action} {move.term}",
            str(move.parameters),
            f"{move.score:.3f}",
            "taken" if move.taken else "",
        ]
        for move in moves.groupby("step").head(_MOVES_PER_STEP).itertuples()
    ]
    return Grid(["Step", "Best moves", ">k", f">{criterion.upper()}", ""], rows, grouped=1)


def _validation(model: Model) -> Iterator[Block]:
    """A model's scores on held-out data, its calibration slope, and how stable its terms are.

    Stability is the share of resamples that select a term. It is given for the model's own terms,
    and for any other that a fifth of the resamples select.
    """
    table = model.tables["validation"]
    yield from checks.validation(table)
    if pd.notna(slope := table.calibration_slope[0]):
        yield Text(f"Calibration slope {slope:.2f}; below 1, the model overstates its effects.")
    stability = model.tables["stability"]
    stability = stability[stability.in_model | (stability.share_selected >= 0.2)]
    if len(stability):
        shares = ", ".join(
            f"{row.term} {percent(row.share_selected)}" for row in stability.itertuples()
        )
        yield Text(f"Selected on resampling: {shares}.")


def plot(result: FitResult, figure: Figure) -> str:
    """Draws a forest plot of the odds ratios, and returns its title.

    The y axis has a heading for each model, and then its effects. `place` is an effect's row.
    """
    from hurex.output import figures

    labels: list[str] = []
    heading_rows, rows = [], []
    # Thin models would crowd out the others, and are drawn only if there are no others.
    for model in _interpretable_models(result) or result.models:
        without_intercept = model.tables["main"].iloc[1:]
        effects = without_intercept.dropna(subset="odds_ratio")
        if len(effects):
            heading_rows.append(len(labels))
            thin = " (too thin)" if effects.thin.iloc[0] else ""
            labels.append(title(result, model) + thin)
            rows.append(effects.assign(place=len(labels) + np.arange(len(effects))))
            labels += [f"{row.term}: {row.level}" for row in effects.itertuples()]
    axes = figure.subplots()
    if not rows:
        return figures.nothing(axes, "No attribute was selected in any model.", "PSF effects")
    table = pd.concat(rows)
    figures.rows_axes(axes, labels, bold=heading_rows)
    figure.set_figheight(figures.height_for(len(labels)))
    figures.ratio_axis(axes, table[["odds_ratio", "lower", "upper"]])
    firth = table.estimator == FIRTH
    figures.intervals(axes, table[~firth], "odds_ratio", figures.BLUE, "o", "Maximum likelihood")
    figures.intervals(axes, table[firth], "odds_ratio", figures.ORANGE, "D", "Firth")
    axes.set_xlabel(f"Odds ratio with {100 * result.request.level:g}% interval")
    figures.legend(figure)
    return "PSF effects"
