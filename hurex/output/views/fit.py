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

_TRACED = 4


def title(result: FitResult, model: Model) -> str:
    return f"{result.taxonomy.label(model.task.name)}, {model.mode}"


def _finding(result: FitResult, model: Model) -> str:
    parts = [
        f"{conditions.in_words(row)} multiplies the odds by {conditions.size(row)}"
        for row in model.findings().head(6).itertuples()
    ]
    units = " or ".join(f"{unit}s" for unit in model.tables["validation"].held_out.unique())
    return (
        f"{title(result, model)}: {'; '.join(parts)}. "
        f"This also holds up on held-out data (whole {units})."
    )


def _doubt(model: Model) -> str:
    """Why a model with terms gives no finding."""
    if "validation" not in model.tables or model.tables["validation"].verdict[0] == CANNOT:
        return "not validated"
    return "their intervals include 1" if model.confirmed else "not confirmed on held-out data"


def findings(result: FitResult) -> Iterator[str]:
    models = [m for m in result.models if m.terms and not m.tables["models"].thin[0]]
    supported = [model for model in models if len(model.findings())]
    yield from (_finding(result, model) for model in supported)
    if not supported:
        yield (
            "No selected effect has been shown both to differ from 1 and to predict new data "
            "better than the plain rate."
        )
    doubts: dict[str, list[str]] = {}
    for model in models:
        if model not in supported:
            doubts.setdefault(_doubt(model), []).append(title(result, model))
    for reason, cells in doubts.items():
        more = "; and more" if len(cells) > 8 else ""
        yield f"Effects were selected, but {reason}, for: {'; '.join(cells[:8])}{more}."


def lead(result: FitResult) -> str:
    if not result.models:
        return "No chosen cell has an error."
    thin = len(_thin(result))
    return (
        f"{have(len(result.models) - thin, len(result.models), 'model')} enough errors to "
        f"interpret. {' '.join(findings(result))}"
    )


def _thin(result: FitResult) -> list[Model]:
    return [model for model in result.models if model.tables["models"].thin[0]]


def folded(result: FitResult) -> tuple[FitResult, str, list[Block]]:
    """For a page: the result without its thin models, and a title and the blocks for those."""
    thin = _thin(result)
    others = [model for model in result.models if all(model is not each for each in thin)]
    return (
        replace(result, models=others),
        f"{plural(len(thin), 'model')} too thin to interpret",
        [block for model in thin for block in model_blocks(result, model)],
    )


def blocks(result: FitResult) -> Iterator[Block]:
    for model in result.models:
        yield from model_blocks(result, model)
    if "predictions" in result.tables:
        yield predictions(result.tables["predictions"], result, result.settings.level)
    if result.table.empty:
        yield Text("There is nothing to model: no chosen cell has an error.")
        return
    yield Text("The intercept is the odds of an error at the reference levels.", apart=True)
    yield Text("Intervals ignore that the terms were selected from the same data.")


def predictions(table: pd.DataFrame, result: FitResult, level: float) -> Grid:
    rows = [
        [
            result.taxonomy.label(r.task_type),
            r.error_mode,
            sci(r.hep, 3),
            sci(r.lower),
            sci(r.upper),
            r.note,
        ]
        for r in table.itertuples()
    ]
    return Grid(["Predicted for the context", "Mode", ">HEP", *limit_headers(level), ""], rows)


def model_blocks(result: FitResult, model: Model) -> Iterator[Block]:
    summary = model.tables["models"].iloc[0]
    seen = f"{plural(summary.errors, 'error')} in {summary.opportunities:,}"
    yield Heading(f"{title(result, model)}: {seen}")
    method = "Firth" if summary.estimator == FIRTH else "Maximum likelihood"
    compared = f"(no terms: {summary.null_bic:.2f})" if model.terms else "(no term improves it)"
    yield Text(f"{method}; BIC {summary.bic:.2f} {compared}.")
    rows, shown = [], set()
    for row in model.tables["main"].itertuples():
        if pd.notna(getattr(row, "reference", None)) and row.term not in shown:
            shown.add(row.term)
            behind = f"{count(row.reference_errors)}/{count(row.reference_opportunities)}"
            rows.append([row.term, row.reference, behind, "", "ref.", "", ""])
        level = ""
        if row.term != "intercept":
            level = f"{row.level} ~" if row.aliased else row.level
        behind = f"{row.errors:,}/{row.opportunities:,}" if level or not model.terms else ""
        coefficient = "-" if pd.isna(row.coefficient) else f"{row.coefficient:.3f}"
        figures = map(number, (row.odds_ratio, row.lower, row.upper))
        rows.append([row.term, level, behind, coefficient, *figures])
    headers = ["Term", "Level", ">E/N", ">Coef.", ">Odds ratio"]
    yield Grid([*headers, *limit_headers(result.settings.level)], rows, grouped=1)
    if "trace" in model.tables:
        steps = model.tables["trace"].groupby("step").head(_TRACED)
        rows = [
            [
                str(r.step),
                f"{r.action} {r.term}",
                str(r.parameters),
                f"{r.score:.3f}",
                "taken" if r.taken else "",
            ]
            for r in steps.itertuples()
        ]
        yield Grid(
            ["Step", "Best moves", ">k", f">{result.settings.criterion.upper()}", ""],
            rows,
            grouped=1,
        )
    if "validation" in model.tables:
        yield from _validation(model)
    yield from map(Text, model.remarks)


def _validation(model: Model) -> Iterator[Block]:
    table = model.tables["validation"]
    yield from checks.validation(table)
    if pd.notna(slope := table.calibration_slope[0]):
        yield Text(f"Calibration slope {slope:.2f}; below 1, the model overstates its effects.")
    stable = model.tables["stability"]
    stable = stable[stable.in_model | (stable.share_selected >= 0.2)]
    if len(stable):
        shares = ", ".join(f"{r.term} {percent(r.share_selected)}" for r in stable.itertuples())
        yield Text(f"Selected on resampling: {shares}.")


def plot(result: FitResult, figure: Figure) -> str:
    from hurex.output import figures

    labels: list[str] = []
    headings, rows = [], []
    # Thin models would crowd out the others, and are drawn only if there are no others.
    for model in [m for m in folded(result)[0].models if m.terms] or result.models:
        effects = model.tables["main"].iloc[1:].dropna(subset="odds_ratio")
        if len(effects):
            headings.append(len(labels))
            thin = " (too thin)" if effects.thin.iloc[0] else ""
            labels.append(title(result, model) + thin)
            rows.append(effects.assign(place=len(labels) + np.arange(len(effects))))
            labels += [f"{row.term}: {row.level}" for row in effects.itertuples()]
    axes = figure.subplots()
    if not rows:
        return figures.nothing(axes, "No attribute was selected in any model.", "PSF effects")
    table = pd.concat(rows)
    figures.rows_axes(axes, labels, headings)
    figure.set_figheight(figures.height_for(len(labels)))
    figures.ratio_axis(axes, table[["odds_ratio", "lower", "upper"]])
    firth = table.estimator == FIRTH
    figures.intervals(axes, table[~firth], "odds_ratio", figures.BLUE, "o", "Maximum likelihood")
    figures.intervals(axes, table[firth], "odds_ratio", figures.ORANGE, "D", "Firth")
    axes.set_xlabel(f"Odds ratio with {100 * result.settings.level:g}% interval")
    figures.legend(figure)
    return "PSF effects"
