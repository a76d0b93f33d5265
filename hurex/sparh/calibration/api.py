"""Calibration: rate the counts, estimate, validate, and make the new profile."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from hurex.errors import UsageError
from hurex.files import PathLike, refuse_existing, write_text
from hurex.requests.shared import GUIDED
from hurex.result import Progress, Result, no_progress
from hurex.sparh.calibration import firth
from hurex.sparh.calibration.coefficients import SAVED_DRAWS, Coefficients, from_posterior
from hurex.sparh.calibration.crossvalidation import validate
from hurex.sparh.calibration.layout import Layout, confounded_levels
from hurex.sparh.calibration.new_profile import Assembler
from hurex.sparh.calibration.proposals import Mismatch, mismatch
from hurex.sparh.calibration.rated import RatedCounts, level_coverage, rate_counts
from hurex.sparh.calibration.request import Request
from hurex.sparh.profile import Profile, profile_text
from hurex.stats.bayes.design import thinned
from hurex.stats.bayes.sampler import InferenceData, Posterior, Sampler
from hurex.stats.bayes.summary import BayesSettings, checks
from hurex.stats.cells import Counted
from hurex.stats.structure import SCENARIO, STEP
from hurex.version import __version__

if TYPE_CHECKING:
    from pymc import Model


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CalibrationResult(Result):
    view: ClassVar[str] = "calibration"
    profile: Profile
    level: float
    posterior: Posterior | None = None
    """None for Firth's method."""
    mismatch: Mismatch | None = None
    """If the crosswalk rated no opportunity: why, and the rules that are proposed instead."""

    def write_proposal(self, path: PathLike) -> None:
        """Writes a crosswalk with the rules that are proposed for the store's own columns.

        Args:
            path: A .toml file.

        Raises:
            UsageError: The crosswalk did rate some opportunities, so nothing is proposed.
            HurexError: The file exists, or cannot be written.
        """
        if not self.mismatch:
            raise UsageError("The crosswalk matches your columns, so no other rules are proposed.")
        refuse_existing(path)
        write_text(path, self.mismatch.crosswalk)

    def _sampled(self) -> Posterior:
        if self.posterior is None:
            raise UsageError('Only a calibration with method="bayes" has a model and draws.')
        return self.posterior

    @property
    def model(self) -> Model:
        """The model as an ordinary PyMC one, whose variables `idata` holds."""
        return self._sampled().model

    @property
    def idata(self) -> InferenceData:
        """The draws as standard ArviZ data."""
        return self._sampled().idata


@dataclass(frozen=True, eq=False)
class _Estimated:
    coefficients: Coefficients
    tables: dict[str, pd.DataFrame]
    remarks: list[str]
    sampler: Sampler | None = None
    posterior: Posterior | None = None


def calibrate(
    data: Counted, request: Request, progress: Progress = no_progress
) -> CalibrationResult:
    published, settings, notices = request.published, request.settings, list[str]()
    if settings.check and request.method != "bayes":
        raise UsageError("--check needs a posterior. Leave it out, or leave out --method.")
    if settings.sampler_kind != GUIDED and request.method != "bayes":
        raise UsageError("Firth's method does not sample. Leave out --sampler, or --method.")
    rated = rate_counts(data, request, notices)
    bayesian = request.method == "bayes"
    found = _by_sampling(rated, settings, progress) if bayesian else _by_firth(rated, settings)
    tables = {"coverage": level_coverage(published, rated.observed), **found.tables}
    remarks = found.remarks
    notices += found.posterior.notices if found.posterior else []
    if rated.split:
        tables["validation"], said = validate(rated, rated.split, found.sampler, request)
        remarks += said
    table, worksheets = Assembler(
        layout=rated.layout,
        found=found.coefficients,
        confounded=confounded_levels(rated.layout, rated.design),
        settings=settings,
        bayesian=bayesian,
        random=np.random.default_rng([settings.seed, 1]),
    ).assemble(published, rated.observed)

    unrated = not (tables["coverage"].rated > 0).any()
    lacking = mismatch(data, request) if unrated else None
    if lacking:
        notices.insert(0, lacking.reason)
        tables["proposals"] = lacking.rules
    ruled = any(each.ruled for each in rated.observed.values())
    labelled_by = request.crosswalk.labelled_by if ruled else "own ratings"
    if labelled_by == "model":
        notices.append(
            f"Levels come from {request.crosswalk.origin}, whose rules are model-labelled "
            "judgements. Review them: `hurex sparh crosswalk FILE.toml` writes a copy."
        )
    if bayesian:
        notices += _if_far_off(rated.layout, found.coefficients, settings.priors.multiplier_sd)
    noted = table[~table.note.isin(["", "fixed"])]
    provenance = _method(request, found.posterior) | request.provenance
    provenance |= {
        "synthetic": data.synthetic,
        "labelled_by": labelled_by,
        "in_order": True,
        "notes": {f"{r.worksheet} {r.psf}={r.level}": r.note for r in noted.itertuples()},
        "crosswalk": request.crosswalk.text,
        "published": profile_text(published),
    }
    name, unit = f"{published.name} calibrated", request.crosswalk.unit
    return CalibrationResult(
        table=table.assign(converged=provenance.get("converged", True)),
        tables=tables,
        notices=tuple(dict.fromkeys(notices)),
        remarks=tuple(remarks),
        profile=replace(
            published, name=name, worksheets=worksheets, unit=unit, odds=True, provenance=provenance
        ),
        level=settings.level,
        posterior=found.posterior,
        mismatch=lacking,
    )


def _if_far_off(layout: Layout, found: Coefficients, expected: float) -> list[str]:
    """A level with no data gets the `expected` spread, so say when the others show more."""
    gaps = np.median(found.unconstrained, axis=0) - layout.published
    if not len(gaps) or (typical := np.sqrt(np.mean(gaps**2))) <= expected:
        return []
    return [
        "These multipliers lie far from the published ones, typically by a factor of "
        f"{np.exp(typical):.0f}. Levels with no data stay as published, so they may be as far "
        "off, and their intervals too narrow."
    ]


def _by_sampling(rated: RatedCounts, settings: BayesSettings, progress: Progress) -> _Estimated:
    sampler = settings.sampler(rated.design, progress)
    posterior = sampler.run()
    found = from_posterior(rated.layout, rated.design, thinned(posterior.draws, SAVED_DRAWS))
    tables, remarks = checks(rated.design, posterior, settings, rated.evidence)
    return _Estimated(found, tables, remarks, sampler=sampler, posterior=posterior)


def _by_firth(rated: RatedCounts, settings: BayesSettings) -> _Estimated:
    found = firth.by_firth(
        rated.layout, rated.design, settings.priors, level=settings.level, seed=settings.seed
    )
    shared = [name for name in (SCENARIO, STEP) if name in rated.design.groups]
    name = " and ".join(filter(None, [firth.clustered_by(rated.design), *shared]))
    clusters = f"and are clustered by {name}" if name else "and take counts as independent"
    return _Estimated(found, {}, [f"Firth's intervals allow for task types, {clusters}."])


def _method(request: Request, posterior: Posterior | None) -> dict[str, object]:
    """How the profile was estimated, for its provenance."""
    found = {"hurex": __version__, "method": request.method, "seed": request.settings.seed}
    if posterior:
        found |= {"converged": posterior.diagnostics.converged, "priors": asdict(posterior.priors)}
    return found
