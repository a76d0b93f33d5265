"""A study's findings, in plain words."""

from __future__ import annotations

from collections.abc import Iterator

from hurex.names import listed, plural
from hurex.output.blocks import Block, Heading, Text, number, sci, task_label
from hurex.output.views import fit as fit_view
from hurex.stats import MIN_ERRORS
from hurex.stats.fit import FitResult, Model
from hurex.stats.validation import BETTER
from hurex.study import Study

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


def _effect_list(result: FitResult, model: Model) -> str:
    effects = model.tables["main"].iloc[1:].dropna(subset="odds_ratio")
    clear = effects[(effects["lower"] > 1) | (effects["upper"] < 1)]
    parts = [
        f"{r.term} ({r.level}) multiplies the odds by {number(r.odds_ratio, 2)} "
        f"({number(r.lower, 2)} to {number(r.upper, 2)})"
        for r in clear.head(6).itertuples()
    ]
    return f"{fit_view.title(result, model)}: {'; '.join(parts) or listed(model.terms)}."


def _effects(study: Study) -> Iterator[str]:
    if study.fit is None:
        yield "The data has no PSF attributes, so it cannot say."
        return
    models = [m for m in study.fit.models if m.terms and not m.tables["models"].thin[0]]
    tested = [m for m in models if "validation" in m.tables]
    supported = [m for m in tested if m.tables["validation"].verdict[0] == BETTER]
    for model in supported:
        yield f"{_effect_list(study.fit, model)} This also holds up on held-out data."
    if not supported:
        yield "No selected effect has been shown to predict new data better than the plain rate."
    for reason, group in (
        ("not confirmed on held-out data", [m for m in tested if m not in supported]),
        ("not validated", [m for m in models if m not in tested]),
    ):
        if group:
            cells = "; ".join(fit_view.title(study.fit, model) for model in group[:8])
            more = "; and more" * (len(group) > 8)
            yield f"Effects were selected, but {reason}, for: {cells}{more}."
    if study.effects and study.effects.diagnostics.converged:
        table = study.effects.table
        clear = table[(table["lower"] > 1) | (table["upper"] < 1)]
        names = [
            f"{r.term} ({r.level}, {r.error_mode}) ×{number(r.odds_ratio, 2)}"
            for r in clear.itertuples()
        ]
        yield f"With all task types pooled, these stand out: {listed(names, 10) or 'none'}."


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


def _events(study: Study) -> Iterator[str]:
    if study.hfe and len(study.hfe.table):
        top = study.hfe.table.loc[study.hfe.table.hep.idxmax()]
        given = f", given that {top.after} has failed" if isinstance(top.after, str) else ""
        yield f"The likeliest of {len(study.hfe.table)} is {top.hfe}, at {sci(top.hep)}{given}."
        if flags := len(study.hfe.tables["flags"]):
            yield f"The task analysis has {plural(flags, 'point')} to review."
