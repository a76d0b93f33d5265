"""Calibration: rate the counts, estimate, validate, and make the new profile."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.names import key, listed
from hurex.result import Progress, Result, no_progress
from hurex.sparh.calibration import firth
from hurex.sparh.calibration.coefficients import SAVED_DRAWS, from_posterior
from hurex.sparh.calibration.crossvalidation import validate
from hurex.sparh.calibration.layout import confounded_levels
from hurex.sparh.calibration.new_profile import Assembler
from hurex.sparh.calibration.rated import collapsed, level_coverage, rated_rows
from hurex.sparh.calibration.request import Request
from hurex.sparh.profile import Profile, profile_text
from hurex.stats.bayes import pooling
from hurex.stats.bayes.checks import Evidence
from hurex.stats.bayes.design import thinned
from hurex.stats.bayes.sampler import Posterior, Sampler
from hurex.stats.bayes.summary import checks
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
        part, observed[name] = rated_rows(own, published.worksheets[name], request, notices)
        parts.append(part)
    rows = pd.concat(parts, ignore_index=True)
    if rows.empty:
        raise DataError(
            "Every opportunity is rated as certain failure, so there is nothing to fit."
        )
    problem = collapsed(rows, keys, sheet_of, observed, request, notices)
    layout, design = problem.layout, problem.design

    tables: dict[str, pd.DataFrame] = {}
    sampler, posterior = None, None
    provenance = {"hurex": __version__, "method": request.method, "seed": settings.seed}
    if request.method == "bayes":
        sampler = Sampler(design, settings.priors, settings.draws, settings.seed, progress)
        posterior = sampler.run()
        found = from_posterior(layout, design, thinned(posterior.draws, SAVED_DRAWS))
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
        tables["validation"], said = validate(problem, problem.split, sampler, request)
        remarks += said

    confounded, random = (
        confounded_levels(layout, design),
        np.random.default_rng([settings.seed, 1]),
    )
    assembler = Assembler(layout, found, confounded, settings, bool(sampler), random)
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
        tables={"coverage": level_coverage(published, observed), **tables},
        notices=tuple(dict.fromkeys(notices)),
        remarks=tuple(remarks),
        profile=replace(
            published, name=name, worksheets=worksheets, unit=unit, odds=True, provenance=provenance
        ),
        level=settings.level,
        posterior=posterior,
    )
