"""PSF effects by stepwise logistic regression: one model for each cell that has an error."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hurex.errors import UsageError
from hurex.names import key, listed, pick, plural
from hurex.result import Progress, Result, no_progress
from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED, MIN_ERRORS, estimates
from hurex.stats.candidates import Candidates, Spec, complete_cases, screen
from hurex.stats.cells import cell_keys, cell_rows, mixed_sources_notice, tally
from hurex.stats.estimates import ML, Estimates
from hurex.stats.fit_clusters import with_clusters
from hurex.stats.fit_validation import validate
from hurex.stats.logistic import full_rank
from hurex.stats.stepwise import Search, search
from hurex.stats.terms import find_level
from hurex.taxonomy import TaskType, Taxonomy

_COLUMNS = (
    "task_type error_mode term level coefficient odds_ratio lower upper estimator separated bic "
    "std_error interval errors opportunities reference reference_errors reference_opportunities "
    "thin aliased df"
)


@dataclass(frozen=True)
class FitSettings:
    free: Sequence[Spec] = ()
    forced: Sequence[Spec] = ()
    reference: Mapping[str, str] = field(default_factory=dict)
    criterion: str = "bic"
    missing: str = "level"
    estimator: str = "auto"
    cluster: str | None = None
    level: float = DEFAULT_LEVEL
    trace: bool = False
    validate: bool = False
    contexts: Sequence[str] = ()
    """The columns whose combinations are the groups where there are no records."""
    folds: int | str | None = None
    resamples: int = 50
    seed: int = DEFAULT_SEED


@dataclass(frozen=True, eq=False)
class Model:
    task: TaskType
    mode: str
    fit: Estimates
    remarks: list[str]
    tables: dict[str, pd.DataFrame]
    confirmed: tuple[str, ...] = ()
    """The terms that were part of a successful validation."""

    def findings(self) -> pd.DataFrame:
        """The effects that pass both tests: validation, and an interval that excludes 1."""
        rows = self.tables["main"].iloc[1:]
        clear = (rows["lower"] > 1) | (rows["upper"] < 1)
        return rows[clear & rows.term.isin(self.confirmed) & ~rows.thin]

    @property
    def terms(self) -> list[str]:
        return [term.name for term in self.fit.patterns.terms]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FitResult(Result):
    """`table` has a row for each coefficient, and `tables["models"]` one for each model."""

    view: ClassVar[str] = "fit"
    taxonomy: Taxonomy
    models: list[Model]
    settings: FitSettings
    attributes: tuple[str, ...]

    def predict(self, context: Mapping[str, Any] | None = None, **more: Any) -> pd.DataFrame:
        """Each model's HEP in a context, which must give every attribute that they use."""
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


def resolve_context(context: Mapping[str, Any], attributes: Sequence[str]) -> dict[str, Any]:
    return {pick(name, attributes, "attribute"): value for name, value in context.items()}


def fit_models(
    counts: pd.DataFrame,
    taxonomy: Taxonomy,
    tasks: Sequence[TaskType],
    mode: str | None,
    settings: FitSettings,
    attributes: Sequence[str],
    progress: Progress = no_progress,
) -> FitResult:
    keys = [(task, each) for task, each in cell_keys(counts, tasks, mode) if task.rated]
    models, notices, remarks, errorless = [], mixed_sources_notice(counts, keys), [], 0
    specs = [*settings.forced, *settings.free]
    for number, (task, each) in enumerate(keys):
        label = f"{taxonomy.label(task.name)}, {each}"

        def report(share: float, label: str = label, number: int = number) -> None:
            progress(f"Fitting {label}", (number + share) / len(keys))

        report(0)
        if not (errors := cell_rows(counts, task, each)[1]["errors"]).any():
            errorless += bool(len(errors))
            continue
        rows, said = tally(counts, task, each), []
        if settings.missing == "drop":
            keep = complete_cases(rows, specs)
            lost, rows = rows[~keep], rows[keep]
            said.append(
                f"Complete cases only: {plural(lost.opportunities.sum(), 'row')} and "
                f"{plural(lost.errors.sum(), 'error')} were lost."
            )
            if not rows.errors.any():
                notices.append(f"{label}: no model. {said[0]} Use --exclude on blank attributes.")
                continue
        models.append(_model(rows, task, each, settings, said, report))
        remarks += [f"{label}: {text}" for text in models[-1].remarks]
    if errorless:
        notices.append(
            f"No model for {plural(errorless, 'cell')} without errors; see `hurex bayes`."
        )
    if not specs:
        notices.append("There are no candidate attributes, so each model is the plain rate.")
    names = dict.fromkeys(name for model in models for name in model.tables)
    tables = {
        name: pd.concat([m.tables[name] for m in models if name in m.tables], ignore_index=True)
        for name in names
    }
    table = tables.pop("main", pd.DataFrame()).reindex(columns=_COLUMNS.split())
    counted = [name for name in table.columns if key(name).endswith(("errors", "opportunities"))]
    return FitResult(
        table=table.astype(dict.fromkeys(counted, "Int64")),
        tables=tables,
        notices=tuple(notices),
        remarks=tuple(remarks),
        taxonomy=taxonomy,
        models=models,
        settings=settings,
        attributes=tuple(attributes),
    )


def _model(
    rows: pd.DataFrame,
    task: TaskType,
    mode: str,
    settings: FitSettings,
    remarks: list[str],
    report: Callable[[float], None],
) -> Model:
    errors, n = rows.errors.to_numpy(float), rows.opportunities.to_numpy(float)
    terms = screen(rows, settings.free, settings.forced, settings.reference)
    found = search(terms.free, terms.forced, errors, n, settings.criterion, settings.trace)
    # A nested term holds its outer one; with both, odds ratios would lose their stated reference.
    outer = {term.attributes[:1] for term in found.terms if len(term.attributes) > 1}
    shown = [t for t in found.terms if t.attributes not in outer or t.amounts is not None]
    fit = estimates.estimate(shown, errors, n, settings.estimator)
    remarks += [
        f"{term.name} is never {settings.reference[term.name]} here, so the reference differs."
        for term in shown
        if term.name in settings.reference
        and not find_level([settings.reference[term.name]], term.levels)
    ]
    if settings.cluster:
        fit = with_clusters(fit, rows, settings.cluster, remarks)
    skipped = terms.skipped | _aliased(terms, fit, errors, n)
    remarks += _remarks(fit, found, skipped, errors.sum())
    shared = {
        "estimator": fit.estimator,
        "separated": fit.separation is not None,
        "bic": found.deviance + found.parameters * math.log(n.sum()),
        "interval": fit.interval,
        "thin": errors.sum() < MIN_ERRORS,
    }
    summary = {
        "errors": int(errors.sum()),
        "opportunities": int(n.sum()),
        "terms": " + ".join(term.name for term in found.terms),
        "parameters": found.parameters,
        **shared,
        "aic": found.deviance + 2 * found.parameters,
        "null_bic": search([], [], errors, n).moves[0].score,
    }
    tables = {
        "main": pd.DataFrame(estimates.coefficient_rows(fit, errors, n, settings.level)).assign(
            **shared
        ),
        "models": pd.DataFrame([summary]),
        "skipped": pd.DataFrame(skipped.items(), columns=["term", "reason"]),
    }
    confirmed: tuple[str, ...] = ()
    if settings.trace:
        tables["trace"] = pd.DataFrame(found.moves)
    if settings.validate:
        checked = validate(rows, terms, found, settings, report)
        tables |= checked.tables
        remarks += checked.remarks
        confirmed = checked.confirmed
    for table in tables.values():
        table.insert(0, "task_type", task.name)
        table.insert(1, "error_mode", mode)
    return Model(task, mode, fit, remarks, tables, confirmed)


def _aliased(
    terms: Candidates, fit: Estimates, errors: np.ndarray, n: np.ndarray
) -> dict[str, str]:
    """The candidates that would add nothing to the chosen design."""
    found = {}
    for term in terms.free:
        if term not in fit.patterns.terms and len(term.labels) < len(fit.kept):
            wider = fit.patterns.plus(term)
            if len(full_rank(wider.design(), wider.sum(errors), wider.sum(n))[1]) == len(fit.kept):
                found[term.name] = "aliased with the chosen terms"
    return found


def _remarks(fit: Estimates, found: Search, skipped: dict[str, str], errors: float) -> list[str]:
    remarks = []
    if errors < MIN_ERRORS:
        remarks.append(f"Too thin to interpret: fewer than {MIN_ERRORS} errors.")
    if fit.separation:
        remarks.append(
            f"Separated ({fit.separation}), so "
            + (
                "some ML estimates are infinite: their size here means nothing."
                if fit.estimator == ML
                else f"these are Firth estimates with {fit.interval} intervals."
            )
        )
    remarks += [f"Tie: {term} was taken before {listed(others)}." for term, others in found.ties]
    if len(fit.kept) < fit.patterns.design().shape[1]:
        remarks.append("Levels marked ~ are aliased: an estimate there is their joint effect.")
    for reason in dict.fromkeys(skipped.values()):
        names = [name for name in skipped if skipped[name] == reason]
        shown = listed(names, 4 if reason == "never recorded" else len(names))
        remarks.append(f"Skipped as {reason}: {shown}.")
    return remarks
