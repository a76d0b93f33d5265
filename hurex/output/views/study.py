"""A study's findings, in plain words.

A `Study` holds the results of the analyses in a report; one that was not made is None or empty. A
cell is a task type with an error mode. Each view's `lead` gives the main finding of its result.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from hurex.names import listed, plural
from hurex.output.blocks import Block, Heading, Text, duration, number, sci, task_label
from hurex.output.views import conditions
from hurex.output.views import dependence as dependence_view
from hurex.output.views import fit as fit_view
from hurex.output.views import hfe as hfe_view
from hurex.output.views import plan as plan_view
from hurex.output.views import psa as psa_view
from hurex.output.views import recovery as recovery_view
from hurex.output.views import update as update_view
from hurex.stats import MIN_ERRORS
from hurex.warehouse.study import Study

_HIGHEST = 3


def blocks(result: Study) -> Iterator[Block]:
    """The findings, under their headings."""
    for heading, sentences in findings(result).items():
        yield Heading(heading)
        yield from (Text(sentence, indent=2) for sentence in sentences)


def findings(study: Study) -> dict[str, list[str]]:
    """The sentences under each heading. A heading with none is left out."""
    by_heading = {
        "Where errors are likeliest": list(_highest(study)),
        "Which conditions matter": list(_effects(study)),
        "Where the data is too thin": list(_gaps_in_data(study)),
        "What follows an error": list(_after_an_error(study)),
        "This plant": list(_plant(study)),
        "Human failure events": list(_events(study)),
        "The PSA": [psa_view.lead(study.psa)] if study.psa else [],
        "What to observe next": [plan_view.lead(study.plan)] if study.plan else [],
    }
    return {heading: sentences for heading, sentences in by_heading.items() if sentences}


def _highest(study: Study) -> Iterator[str]:
    """A sentence on each of the few cells with the highest HEPs, among those that have errors."""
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


def _effects(study: Study) -> Iterator[str]:
    """Sentences on the PSFs that matter: the regressions' findings, then the Bayesian model's.

    Of the Bayesian effects, those are named whose interval excludes 1.
    """
    if study.fit is None:
        yield "The data has no PSF attributes, so it cannot say."
        return
    yield from fit_view.findings(study.fit)
    if study.effects and study.effects.diagnostics.converged:
        table = study.effects.table
        clear = table[(table["lower"] > 1) | (table["upper"] < 1)]
        if names := [
            f"{conditions.in_words(r)} ({r.error_mode}, ×{number(r.odds_ratio, digits=2)})"
            for r in clear.itertuples()
        ]:
            yield f"Leads from all task types pooled, not validated: {listed(names, most=10)}."


def _gaps_in_data(study: Study) -> Iterator[str]:
    """Sentences on the cells with too few errors or no opportunities, and on failed sampling."""
    table = study.hep.table[study.hep.table.opportunities.notna()]
    observed = table[table.opportunities > 0]
    no_error, too_few = (
        (observed.errors == 0).sum(),
        observed.errors.between(1, MIN_ERRORS - 1).sum(),
    )
    if no_error:
        yield (
            f"{no_error} of {len(observed)} observed cells (a task type with an error mode) have "
            "no error. Their HEP is a stand-in that depends only on how often the task was watched."
        )
    if too_few:
        yield f"{too_few} of {len(observed)} have 1 to {MIN_ERRORS - 1} errors, too few to model."
    never = table[~table.task_type.isin(observed.task_type)].drop_duplicates("task_type")
    if len(never):
        names = [task_label(study.hep.taxonomies, row) for row in never.itertuples()]
        yield f"Never observed: {listed(names, most=8)}."
    if not (no_error or too_few or len(never)):
        yield f"Every cell has at least {MIN_ERRORS} errors."
    bayesian_results = [part for part in (study.bayes, study.effects, study.calibration) if part]
    if not all(part.table.converged.all() for part in bayesian_results):
        yield "A Bayesian model below failed its sampling checks. Do not rely on its figures."


def _after_an_error(study: Study) -> Iterator[str]:
    """The findings on recovery and dependence."""
    if study.recoveries:
        pooled = study.recoveries[0]  # of all task types together
        yield recovery_view.lead(pooled)
    if study.dependence:
        yield dependence_view.lead(study.dependence)


def _plant(study: Study) -> Iterator[str]:
    """Findings of the update of generic HEPs, the trend in time, and the chances of being late."""
    if study.update:
        yield update_view.lead(study.update)
    if study.trends:
        pooled = study.trends[0]  # of all task types together
        for row in pooled.table.itertuples():
            size = ""
            if pd.notna(row.odds_ratio):
                ratio_with_limits = conditions.size(row)
                size = f"; a year multiplies the odds by {ratio_with_limits}"
            yield f"{row.error_mode} over time: {row.verdict}{size}."
    for timing in study.timings:
        (row,) = timing.table.itertuples()
        doubt = " See the warning beside it." if timing.doubts else ""
        yield (
            f"{timing.subject} takes longer than {duration(row.available)} with a chance of "
            f"{sci(row.p_late)} ({sci(row.lower)} to {sci(row.upper)}).{doubt}"
        )


def _events(study: Study) -> Iterator[str]:
    """The likeliest human failure event of the task analysis, and how many points need review."""
    if study.hfe and len(study.hfe.table):
        yield hfe_view.lead(study.hfe)
        if flags := len(study.hfe.tables["flags"]):
            yield f"The task analysis has {plural(flags, 'point')} to review."
