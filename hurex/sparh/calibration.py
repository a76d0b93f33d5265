"""Calibration: from rated opportunities to a profile with multipliers from data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import logit

from hurex.errors import DataError, UsageError
from hurex.names import key, listed, plural
from hurex.result import Progress, Result, no_progress
from hurex.sparh import calibrated, estimation, firth, formula
from hurex.sparh.crosswalk import Crosswalk, rate
from hurex.sparh.estimation import SAVED_DRAWS, Coefficients, Layout
from hurex.sparh.profile import NOMINAL, UNRATED, Profile, Worksheet
from hurex.sparh.profile_file import profile_text
from hurex.stats import holdout
from hurex.stats.bayes import groups, pooling
from hurex.stats.bayes.checks import Evidence
from hurex.stats.bayes.crossvalidation import held_out
from hurex.stats.bayes.design import Design, thinned
from hurex.stats.bayes.sampler import Posterior, Sampler
from hurex.stats.bayes.summary import BayesSettings, checks
from hurex.stats.cells import cell_keys
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.attributes import RATING_PREFIX
from hurex.taxonomy.outcomes import ANY
from hurex.version import __version__


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CalibrationResult(Result):
    view: ClassVar[str] = "calibration"
    profile: Profile
    level: float
    posterior: Posterior | None = None
    """None for Firth's method."""

    def _sampled(self) -> Posterior:
        if self.posterior is None:
            raise UsageError('Only a calibration with method="bayes" has a model and draws.')
        return self.posterior

    @property
    def model(self) -> Any:
        """The model as an ordinary PyMC one, whose variables `idata` holds."""
        return self._sampled().model

    @property
    def idata(self) -> Any:
        """The draws as standard ArviZ data."""
        return self._sampled().idata


@dataclass(frozen=True)
class Request:
    published: Profile
    crosswalk: Crosswalk
    mode: str | None
    method: str
    settings: BayesSettings
    contexts: Sequence[str]
    folds: int | str | None
    provenance: dict[str, Any]


def _rated_rows(
    rows: pd.DataFrame, sheet: Worksheet, request: Request, notices: list[str]
) -> tuple[pd.DataFrame, calibrated.Observed]:
    """The rows that can be fitted, with their levels in `context`, and what was observed."""
    levels, ruled = rate(rows, request.published, sheet, request.crosswalk, notices)
    errors, n = rows.errors.to_numpy(), rows.opportunities.to_numpy()
    default = [
        f.levels.index(UNRATED if UNRATED in f.levels else NOMINAL) for f in sheet.factors.values()
    ]
    distinct, context = np.unique(
        np.where(levels < 0, default, levels), axis=0, return_inverse=True
    )
    context = context.ravel()
    sums = [np.bincount(context, each).astype(np.int64) for each in (errors, n)]
    certain = np.isinf(sheet.multipliers(distinct.T)).any(axis=0)[context]
    if certain.any():
        notices.append(
            f"{sheet.name}: {plural(n[certain].sum(), 'opportunity', 'opportunities')} "
            f"rated as certain failure were not fitted; {errors[certain].sum():,} did fail."
        )
    observed = calibrated.Observed(distinct, sums[0], sums[1], n @ (levels < 0), ruled)
    return rows.assign(context=context)[~certain], observed


@dataclass(frozen=True, eq=False)
class _Problem:
    """The rated rows, collapsed for fitting."""

    layout: Layout
    design: Design
    rated: list[np.ndarray]
    """For each worksheet, its rows' levels."""
    place: np.ndarray
    """Where each of the original rows went."""
    split: holdout.Split | None


def _problem(
    rows: pd.DataFrame,
    keys: pooling.Keys,
    sheet_of: dict[TaskType, str],
    observed: dict[str, calibrated.Observed],
    request: Request,
    notices: list[str],
) -> _Problem:
    by, split = ["sheet", "context"], None
    if request.folds:
        contexts = ["task_type", *request.contexts]
        split = holdout.split(rows, contexts, request.folds, request.settings.seed)
        rows, by = rows.assign(group=split.groups), [*by, "group"]
    if request.method == "bayes":
        levels = sum(len(set(each)) - 1 for seen in observed.values() for each in seen.levels.T)
        record = groups.records_or_contexts(rows, request.contexts, levels)
        grouped = groups.collapse(rows, by, notices, record)
    else:
        grouped = groups.collapse(rows, by, [])
    names = list(grouped.rows["sheet"].unique())
    sheets = [request.published.worksheets[name] for name in names]
    rated = [observed[n].levels[own["context"]] for n, own in grouped.rows.groupby("sheet")]
    layout = estimation.lay_out(sheets, rated)
    design = replace(
        pooling.cell_design(keys, grouped),
        modes=names,
        activities=[],
        cell_mode=np.array([names.index(s) if (s := sheet_of[t]) in names else 0 for t, _ in keys]),
        centres=logit([sheet.nominal for sheet in sheets]),
    )
    design = replace(design, covariates=layout.covariates(design))
    return _Problem(layout, design, rated, grouped.place, split and split.collapsed(grouped.place))


def calibrate(
    counts: pd.DataFrame,
    taxonomy: Taxonomy,
    tasks: Sequence[TaskType],
    request: Request,
    progress: Progress = no_progress,
) -> CalibrationResult:
    published, settings, notices = request.published, request.settings, list[str]()
    if settings.check and request.method != "bayes":
        raise UsageError("--check needs a posterior. Leave it out, or leave out --method.")
    sheet_of = request.crosswalk.sheets(taxonomy)
    seen = set(counts.task_type.unique())
    keys = [
        k for k in cell_keys(counts, tasks, request.mode or ANY) if k[0].rated and k[0].name in seen
    ]
    if lost := [t.short for t, _ in keys if sheet_of.get(t) not in published.worksheets]:
        notices.append(f"Left out, being on no worksheet of the crosswalk: {listed(lost)}.")
    factors = {key(RATING_PREFIX + n) for s in published.worksheets.values() for n in s.factors}
    if odd := [n for n in counts if n.startswith(RATING_PREFIX) and key(n) not in factors]:
        notices.append(f"Not used, as {published.name} has no such factor: {listed(odd)}.")
    keys = [k for k in keys if sheet_of.get(k[0]) in published.worksheets]
    if not keys:
        raise DataError(
            " ".join(["No opportunities match, so there is nothing to calibrate.", *notices])
        )
    rows = pooling.stacked(counts, keys)
    rows["sheet"] = np.array([sheet_of[task] for task, _ in keys])[rows["cell"]]
    parts, observed = [], {}
    for name, own in rows.groupby("sheet"):
        part, observed[name] = _rated_rows(own, published.worksheets[name], request, notices)
        parts.append(part)
    rows = pd.concat(parts, ignore_index=True)
    if rows.empty:
        raise DataError(
            "Every opportunity is rated as certain failure, so there is nothing to fit."
        )
    problem = _problem(rows, keys, sheet_of, observed, request, notices)
    layout, design = problem.layout, problem.design

    tables: dict[str, pd.DataFrame] = {}
    sampler, posterior = None, None
    provenance = {"hurex": __version__, "method": request.method, "seed": settings.seed}
    if request.method == "bayes":
        sampler = Sampler(design, settings.priors, settings.draws, settings.seed, progress)
        posterior = sampler.run()
        found = estimation.from_posterior(layout, design, thinned(posterior.draws, SAVED_DRAWS))
        attributes = [name for name in request.contexts if name != "crew"]
        tables, remarks = checks(
            design, posterior, settings, Evidence(rows, problem.place, attributes)
        )
        provenance |= {
            "converged": posterior.diagnostics.converged,
            "priors": asdict(settings.priors),
        }
    else:
        found = firth.by_firth(layout, design, settings.priors, settings.level, settings.seed)
        name = firth.clustered_by(design)
        clusters = f"and are clustered by {name}" if name else "and take counts as independent"
        remarks = [f"Firth's intervals allow for task types, {clusters}."]
    if problem.split:
        tables["validation"], said = _validate(problem, problem.split, sampler, request)
        remarks += said

    confounded, random = (
        estimation.confounded(layout, design),
        np.random.default_rng([settings.seed, 1]),
    )
    assembler = calibrated.Assembler(layout, found, confounded, settings, bool(sampler), random)
    table, worksheets = assembler.assemble(published, observed)
    noted = table[~table.note.isin(["", "fixed"])]
    ruled = any(each.ruled for each in observed.values())
    provenance |= request.provenance | {
        "synthetic": bool(counts.synthetic.any()),
        "labelled_by": request.crosswalk.labelled_by if ruled else "own ratings",
        "notes": {f"{r.worksheet} {r.psf}={r.level}": r.note for r in noted.itertuples()},
        "crosswalk": request.crosswalk.text,
        "published": profile_text(published),
    }
    if provenance["labelled_by"] == "model":
        notices.append(
            f"Levels come from {request.crosswalk.origin}, whose rules are model-labelled "
            "judgements. Review them: `hurex sparh crosswalk FILE.toml` writes a copy."
        )
    name, unit = f"{published.name} calibrated", request.crosswalk.unit
    return CalibrationResult(
        table=table.assign(converged=provenance.get("converged", True)),
        tables={"coverage": calibrated.coverage(published, observed), **tables},
        notices=tuple(dict.fromkeys(notices)),
        remarks=tuple(remarks),
        profile=replace(
            published, name=name, worksheets=worksheets, unit=unit, odds=True, provenance=provenance
        ),
        level=settings.level,
        posterior=posterior,
    )


def _validate(
    problem: _Problem, split: holdout.Split, sampler: Sampler | None, request: Request
) -> tuple[pd.DataFrame, list[str]]:
    """Scores the profile as a user would apply it, knowing no task type or crew."""
    settings, layout, design, fold = request.settings, problem.layout, problem.design, split.fold

    def predict(known: Design, draws: Any, held: np.ndarray) -> np.ndarray:
        found: Coefficients = (
            estimation.from_posterior(layout, known, draws)
            if sampler
            else firth.by_firth(layout, known, settings.priors, None, settings.seed)
        )
        return np.asarray(found.heps(layout)[layout.of_row[held]])

    p, plain, said = held_out(design, sampler, fold, predict)
    published = np.concatenate(
        [
            formula.hep(s.nominal, s.multipliers(x.T), request.published.adjustment("auto", s))
            for s, x in zip(layout.sheets, problem.rated, strict=True)
        ]
    )
    predictions = {"calibrated profile": p, "published profile": published}
    predictions["plain rate of each task type"] = plain
    if len(design.cells) > len(design.modes):
        pooled = holdout.plain_rates(design.errors, design.n, fold, design.cell_mode[design.cell])
        predictions["plain rate of each worksheet"] = pooled
    table, verdicts = holdout.scoreboard(predictions, design.errors, design.n, split)
    if wrong := int((design.n - design.errors)[published == 1].sum()):
        said.append(
            f"The published profile gives a HEP of 1 to {wrong:,} successes; each costs it 34.5."
        )
    return table, said + verdicts
