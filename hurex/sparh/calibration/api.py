"""Calibration: rate the counts, estimate, validate, and make the new profile.

A crosswalk has the rules that turn a store's attributes into SPAR-H levels; it is model-labelled if
a language model wrote them. The published profile is the one to start from. A doubt is a notice
that puts the figures in question. A profile's provenance records how it was calibrated.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hurex.errors import UsageError
from hurex.files import PathLike, refuse_existing, write_text
from hurex.messages import Message
from hurex.notices import Notice, Severity, arranged, doubt, note, routine
from hurex.requests.shared import GUIDED
from hurex.requests.sparh import CalibrateRequest
from hurex.result import Progress, Result
from hurex.sparh.calibration import firth
from hurex.sparh.calibration.coefficients import SAVED_DRAWS, Coefficients, from_posterior
from hurex.sparh.calibration.crossvalidation import validate
from hurex.sparh.calibration.design_matrix import DesignMatrix, confounded_levels
from hurex.sparh.calibration.new_profile import WorksheetBuilder
from hurex.sparh.calibration.proposals import Mismatch, explain_mismatch
from hurex.sparh.calibration.rated import (
    CalibrationInputs,
    RatedCounts,
    level_coverage,
    rate_counts,
)
from hurex.sparh.profile import FIXED, Profile, note_key, profile_text
from hurex.stats.bayes.design import Design, Draws, thinned
from hurex.stats.bayes.priors import Priors
from hurex.stats.bayes.sampler import InferenceData, Posterior, Sampler
from hurex.stats.bayes.summary import check_tables, doubt_entries
from hurex.stats.cells import Counted
from hurex.stats.structure import SCENARIO, STEP
from hurex.version import __version__

if TYPE_CHECKING:
    from pymc import Model


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CalibrationResult(Result):
    """Calibrated nominal HEPs and multipliers beside the published ones, and the new `profile`."""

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
        if self.mismatch is None:
            raise UsageError("The crosswalk matches your columns, so no other rules are proposed.")
        refuse_existing(path)
        write_text(path, self.mismatch.crosswalk)

    def _require_posterior(self) -> Posterior:
        if self.posterior is None:
            raise UsageError(
                Message("Only a calibration with {option.method:bayes} has a model and draws.")
            )
        return self.posterior

    @property
    def model(self) -> Model:
        """The model as an ordinary PyMC one, whose variables `idata` holds."""
        return self._require_posterior().model

    @property
    def idata(self) -> InferenceData:
        """The draws as standard ArviZ data."""
        return self._require_posterior().idata


class _Fit(NamedTuple):
    """What a method of calibration gives. Only the Bayesian one samples, and has tables."""

    coefficients: Coefficients
    tables: dict[str, pd.DataFrame]
    sampler: Sampler | None = None
    posterior: Posterior | None = None


def calibrate(
    data: Counted, request: CalibrateRequest, inputs: CalibrationInputs, progress: Progress
) -> CalibrationResult:
    """Estimates a profile's nominal HEPs and multipliers from counts.

    The new profile keeps all the result's doubts, including those about the counts themselves.
    """
    _refuse_sampling_options(request)
    published, priors = inputs.published, Priors().changed(request.prior)
    notices = [
        doubt(each.code, "The profile to start from has a doubt. {doubt}", doubt=each)
        for each in published.doubts
    ]
    # The counts get their SPAR-H levels. Each call that is given `notices` may add to it.
    rated = rate_counts(data, request, inputs, notices)
    if request.method == "bayes":
        fit = _fit_bayesian(rated, request, progress, notices)
    else:
        fit = _fit_firth(rated, request, priors, notices)
    tables = {"coverage": level_coverage(published, rated.observed), **fit.tables}
    if rated.split:  # the rows were divided into folds, for cross-validation
        tables["validation"] = validate(rated, published, request, fit.sampler, notices)
    table, worksheets = WorksheetBuilder(
        matrix=rated.matrix,
        coefficients=fit.coefficients,
        confounded=confounded_levels(rated.matrix, rated.design),
        priors=priors,
        level=request.level,
        bayesian=fit.posterior is not None,
        random=np.random.default_rng([request.seed, 1]),
    ).build(published, rated.observed)

    mismatch = None
    some_opportunity_has_a_level = (tables["coverage"].rated > 0).any()
    if not some_opportunity_has_a_level:
        mismatch = explain_mismatch(data, inputs)
        notices.insert(0, mismatch.reason)
        tables["proposals"] = mismatch.rules
    labelled_by = _who_labelled(rated, inputs, notices)
    notices += data.notices
    provenance = _method_provenance(request, fit.posterior) | inputs.provenance
    provenance |= {"synthetic": data.synthetic, "labelled_by": labelled_by}
    provenance |= _result_provenance(table, notices, inputs)
    profile = replace(
        published,
        name=f"{published.name} calibrated",
        worksheets=worksheets,
        unit=inputs.crosswalk.unit,
        odds=True,
        provenance=provenance,
    )
    return CalibrationResult(
        table=table.assign(converged=provenance.get("converged", True)),
        tables=tables,
        notices=tuple(notices),
        profile=profile,
        level=request.level,
        posterior=fit.posterior,
        mismatch=mismatch,
    )


def _who_labelled(rated: RatedCounts, inputs: CalibrationInputs, notices: list[Notice]) -> str:
    """The author of the crosswalk, or "own ratings" if none of its rules gave a level.

    Adds a doubt if the levels rest on model-labelled rules.
    """
    used_rules = any(each.used_rules for each in rated.observed.values())
    labelled_by = inputs.crosswalk.labelled_by if used_rules else "own ratings"
    if labelled_by == "model":
        notices.append(
            doubt(
                "model_labelled_crosswalk",
                "Levels come from {crosswalk}, whose rules are model-labelled judgements. Review "
                "them: `hurex sparh crosswalk FILE.toml` writes a copy.",
                crosswalk=inputs.crosswalk.origin,
            )
        )
    return labelled_by


def _result_provenance(
    table: pd.DataFrame, notices: list[Notice], inputs: CalibrationInputs
) -> dict[str, object]:
    """The provenance's doubts, its notes on the values in `table`, and the input files' texts."""
    return {
        "in_order": True,  # the multipliers were held to the published order
        "doubts": doubt_entries(n for n in arranged(notices) if n.severity == Severity.DOUBT),
        "notes": {
            note_key(row.worksheet, row.psf, row.level): row.note
            for row in table.itertuples()
            if row.note not in ("", FIXED)
        },
        "crosswalk": inputs.crosswalk.text,
        "published": profile_text(inputs.published),
    }


def _refuse_sampling_options(request: CalibrateRequest) -> None:
    """Raises `UsageError` if Firth's method is asked for with an option that needs draws."""
    if request.method == "bayes":
        return
    if request.check:
        raise UsageError(
            Message("{option.check} needs a posterior. Leave it out, or leave out {option.method}.")
        )
    if request.sampler != GUIDED:  # the default, so the user has chosen another
        raise UsageError(
            Message(
                "Firth's method does not sample. Leave out {option.sampler}, or {option.method}."
            )
        )


def _fit_bayesian(
    rated: RatedCounts, request: CalibrateRequest, progress: Progress, notices: list[Notice]
) -> _Fit:
    """Samples the hierarchical model, whose priors are centred on the published multipliers.

    What the checks of the fit find is added to `notices`.
    """
    sampler = Sampler(rated.design, request, _reported_quantities, progress)
    posterior = sampler.run()
    draws = thinned(posterior.draws, SAVED_DRAWS)
    coefficients = from_posterior(rated.matrix, rated.design, draws)
    tables = check_tables(posterior, request, rated.observations, notices)
    notices += _far_from_published(rated.matrix, coefficients, posterior.priors.multiplier_sd)
    return _Fit(coefficients, tables=tables, sampler=sampler, posterior=posterior)


def _reported_quantities(design: Design, draws: Draws) -> np.ndarray:
    """Draws by quantities of what the calibration reports, for the sampler's convergence checks.

    These are the observed task types' HEPs, which give the nominal HEPs, and any log multipliers.
    """
    heps = design.cell_heps(draws)[:, np.unique(design.cell)]
    return np.hstack([heps, design.average_effects(draws)]) if design.covariates else heps


def _far_from_published(
    matrix: DesignMatrix, coefficients: Coefficients, prior_sd: float
) -> Iterator[Notice]:
    """A doubt, if the log multipliers' root mean square gap from the published exceeds `prior_sd`.

    The gaps are those of the estimates before they were put in order. A level with no data gets the
    published value with the standard deviation `prior_sd`, which such gaps show to be too small.
    """
    gaps = np.median(coefficients.unconstrained, axis=0) - matrix.published
    if len(gaps) and (typical_gap := np.sqrt(np.mean(gaps**2))) > prior_sd:
        yield doubt(
            "far_from_published",
            "These multipliers lie far from the published ones, typically by a factor of "
            "{factor:.0f}. Levels with no data stay as published, so they may be as far off, and "
            "their intervals too narrow.",
            factor=np.exp(typical_gap),
        )


def _fit_firth(
    rated: RatedCounts, request: CalibrateRequest, priors: Priors, notices: list[Notice]
) -> _Fit:
    """Fits Firth's regression, and notes by which groups its intervals are clustered."""
    design = rated.design
    coefficients = firth.estimate(
        rated.matrix, design, priors, level=request.level, seed=request.seed
    )
    clusters = [
        name for name in (firth.clustered_by(design), SCENARIO, STEP) if name in design.groups
    ]
    if clusters:
        notices.append(
            routine(
                "firth_clusters",
                "Firth's intervals allow for task types, and are clustered by {clusters}.",
                clusters=" and ".join(clusters),
            )
        )
    else:
        notices.append(
            note(
                "firth_without_clusters",
                "Firth's intervals allow for task types, and take counts as independent.",
            )
        )
    return _Fit(coefficients, tables={})


def _method_provenance(request: CalibrateRequest, posterior: Posterior | None) -> dict[str, object]:
    """The provenance's entries on the method. `posterior` is None for Firth's method."""
    entries = {"hurex": __version__, "method": request.method, "seed": request.seed}
    if posterior:
        entries["converged"] = posterior.diagnostics.converged
        entries["priors"] = asdict(posterior.priors)
    return entries
