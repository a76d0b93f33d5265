"""Posterior draws in ArviZ's NetCDF layout, which ArviZ 0 and 1 both read."""

from __future__ import annotations

import json
from dataclasses import asdict

import xarray as xr

from hurex.files import PathLike, replacing
from hurex.stats.bayes.sampler import CHAINS, dataset, quiet
from hurex.stats.bayes.summary import PosteriorResult, doubt_entries
from hurex.version import __version__


def _settings(result: PosteriorResult) -> dict[str, object]:
    """The priors and options of the run, under the names that the file has for them."""
    request = result.request
    return {
        "priors": asdict(result.posterior.priors),
        "typical": request.typical_crew,
        "sensitivity": request.sensitivity,
        "check": request.check,
        "draws": request.draws,
        "seed": request.seed,
        "level": request.level,
        "sampler_kind": request.sampler,
    }


def write(result: PosteriorResult, path: PathLike) -> None:
    """Saves a Bayesian model's posterior draws, and the counts that it was fitted to.

    The draws include each cell's figures, where a cell is a task type with an error mode. The
    settings, and the doubts (warnings about the figures), are attributes of the posterior group.
    """
    design = result.posterior.design  # its rows are counts: `errors` in `n`, for the index `cell`
    groups = {
        name: dataset(result.idata, name).drop_attrs() for name in ("posterior", "sample_stats")
    }
    for name, draws in result.cell_draws().items():
        by_chain = draws.reshape(CHAINS, -1, len(design.cells))
        groups["posterior"][name] = (("chain", "draw", "cell"), by_chain)
    groups["posterior"].attrs = {
        "created_by": f"hurex {__version__}",
        "synthetic": str(result.synthetic).lower(),
        "converged": str(result.diagnostics.converged).lower(),
        "settings": json.dumps(_settings(result)),
        "doubts": json.dumps(doubt_entries(result.doubts)),
    }
    groups["observed_data"] = xr.Dataset({"errors": ("row", design.errors)})
    groups["constant_data"] = xr.Dataset(
        {"opportunities": ("row", design.n), "cell_index": ("row", design.cell)}
    )
    with replacing(path) as scratch, quiet():
        import arviz

        if arviz.__version__.startswith("0."):
            data = arviz.InferenceData(**groups)
            data.to_netcdf(str(scratch), compress=False, engine="h5netcdf")
        else:  # ArviZ 1 keeps its data in xarray's own tree, and has no writer beside that
            xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf")
