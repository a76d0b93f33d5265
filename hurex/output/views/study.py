"""A study's findings, in plain words."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from hurex.names import listed, plural, quote
from hurex.output.blocks import Block, Heading, Text, duration, number, sci, task_label
from hurex.output.views import fit as fit_view
from hurex.result import TableRow
from hurex.stats import MIN_ERRORS
from hurex.stats.holdout import CANNOT
from hurex.stats.regression.cell_model import Model
from hurex.stats.regression.models import FitResult
from hurex.stats.regression.terms import NEST
from hurex.stats.updating.api import UPDATED
from hurex.taxonomy.attributes import plain_name
from hurex.warehouse.study import Study

_HIGHEST = 3


def blocks(result: Study) -> Iterator[Block]:
    for heading, sentences in findings(result).items():
        yield Heading(heading)
        yield from (Text(sentence, indent=2) for sentence in sentences)


def findings(study: Study) -> dict[str, list[str]]:
    found = {
        "Where errors are likeliest": list(_highest(study)),
        "Which conditions matter": list(_effects(study)),
        "Where the data is too thin": list(_thin(study)),
        "This plant": list(_plant(study)),
        "Human failure events": list(_events(study)),
    }
    return {heading: sentences for heading, sentences in found.items() if sentences}


def _highest(study: Study) -> Iterator[str]:
    table = study.hep.table.dropna(subset="hep")
    failed = table[table.errors > 0].sort_values("hep", ascending=False, kind="stable")
    if failed.empty:
        yield "No error was recorded, so the data gives only upper limits for the HEPs."
    for r in failed.head(_HIGHEST).itertuples():
        yield (
            f"{task_label(study.hep.taxonomies, r)}, {r.error_mode}: HEP {sci(r.hep)} "
            f"({100 * study.hep.level:g}% interval {sci(r.lower)} to {sci(r.upper)}), from "
            f"{plural(r.errors, 'error')} in {r.opportunities:,}."
        )


def _condition(row: TableRow) -> str:
    """An effect's term and level in plain words."""
    name = " within ".join(map(plain_name, reversed(row.term.split(NEST))))
    reference = getattr(row, "reference", None)
    if pd.isna(reference):
        return f"one more in {name}"
    if (row.level, reference) == ("true", "false"):
        return f"having {name}"
    return f"{name} being {quote(row.level)} rather than {quote(str(reference))}"


def _size(row: TableRow) -> str:
    # A limit just off 1 must not read as 1.
    digits = 3 if any(number(limit, 2) == "1" for limit in (row.lower, row.upper)) else 2
    ratio, lower, upper = (number(v, digits) for v in (row.odds_ratio, row.lower, row.upper))
    return f"{ratio} ({lower} to {upper})"


def _finding(result: FitResult, model: Model) -> str:
    parts = [
        f"{_condition(row)} multiplies the odds by {_size(row)}"
        for row in model.findings().head(6).itertuples()
    ]
    units = " or ".join(f"{unit}s" for unit in model.tables["validation"].held_out.unique())
    return (
        f"{fit_view.title(result, model)}: {'; '.join(parts)}. "
        f"This also holds up on held-out data (whole {units})."
    )


def _doubt(model: Model) -> str:
    """Why a model with terms gives no finding."""
    if "validation" not in model.tables or model.tables["validation"].verdict[0] == CANNOT:
        return "not validated"
    return "their intervals include 1" if model.confirmed else "not confirmed on held-out data"


def _effects(study: Study) -> Iterator[str]:
    if study.fit is None:
        yield "The data has no PSF attributes, so it cannot say."
        return
    models = [m for m in study.fit.models if m.terms and not m.tables["models"].thin[0]]
    supported = [model for model in models if len(model.findings())]
    yield from (_finding(study.fit, model) for model in supported)
    if not supported:
        yield (
            "No selected effect has been shown both to differ from 1 and to predict new data "
            "better than the plain rate."
        )
    doubts: dict[str, list[str]] = {}
    for model in models:
        if model not in supported:
            doubts.setdefault(_doubt(model), []).append(fit_view.title(study.fit, model))
    for reason, cells in doubts.items():
        more = "; and more" if len(cells) > 8 else ""
        yield f"Effects were selected, but {reason}, for: {'; '.join(cells[:8])}{more}."
    if study.effects and study.effects.diagnostics.converged:
        table = study.effects.table
        clear = table[(table["lower"] > 1) | (table["upper"] < 1)]
        if names := [
            f"{_condition(r)} ({r.error_mode}, ×{number(r.odds_ratio, 2)})"
            for r in clear.itertuples()
        ]:
            yield f"Leads from all task types pooled, not validated: {listed(names, 10)}."


def _thin(study: Study) -> Iterator[str]:
    table = study.hep.table[study.hep.table.opportunities.notna()]
    seen = table[table.opportunities > 0]
    zero, few = (seen.errors == 0).sum(), seen.errors.between(1, MIN_ERRORS - 1).sum()
    if zero:
        yield (
            f"{zero} of {len(seen)} observed cells (a task type with an error mode) have no error. "
            "Their HEP is a stand-in that depends only on how often the task was watched."
        )
    if few:
        yield f"{few} of {len(seen)} have 1 to {MIN_ERRORS - 1} errors, too few to model."
    never = table[~table.task_type.isin(seen.task_type)].drop_duplicates("task_type")
    if len(never):
        names = [task_label(study.hep.taxonomies, row) for row in never.itertuples()]
        yield f"Never observed: {listed(names, 8)}."
    if not (zero or few or len(never)):
        yield f"Every cell has at least {MIN_ERRORS} errors."
    sampled = [part for part in (study.bayes, study.effects, study.calibration) if part]
    if not all(part.table.converged.all() for part in sampled):
        yield "A Bayesian model below failed its sampling checks. Do not rely on its figures."


def _plant(study: Study) -> Iterator[str]:
    if study.update:
        table = study.update.table[study.update.table.basis == UPDATED]
        names = [
            f"{study.update.taxonomy.label(r.task_type)} ({r.error_mode})"
            for r in table[table.conflict].itertuples()
        ]
        cells, generic = plural(len(table), "cell"), study.update.generic
        start = f"The evidence conflicts with {generic} in {len(names)} of {cells}"
        yield f"{start}: {listed(names, 6)}." if names else f"{start}."
    for row in study.trends[0].table.itertuples() if study.trends else ():
        size = "" if pd.isna(row.odds_ratio) else f"; a year multiplies the odds by {_size(row)}"
        yield f"{row.error_mode} over time: {row.verdict}{size}."
    for timing in study.timings:
        (row,) = timing.table.itertuples()
        doubt = " See the warning beside it." if timing.warnings else ""
        yield (
            f"{timing.subject} takes longer than {duration(row.available)} with a chance of "
            f"{sci(row.p_late)} ({sci(row.lower)} to {sci(row.upper)}).{doubt}"
        )


def _events(study: Study) -> Iterator[str]:
    if study.hfe and len(study.hfe.table):
        top = study.hfe.table.loc[study.hfe.table.hep.idxmax()]
        given = f", given that {top.after} has failed" if isinstance(top.after, str) else ""
        yield f"The likeliest of {len(study.hfe.table)} is {top.hfe}, at {sci(top.hep)}{given}."
        if flags := len(study.hfe.tables["flags"]):
            yield f"The task analysis has {plural(flags, 'point')} to review."
