"""Posterior draws in ArviZ's NetCDF layout, which ArviZ 0 and 1 both read."""

from __future__ import annotations

import json
from dataclasses import asdict

import xarray as xr

from hurex.files import PathLike, replacing
from hurex.stats.bayes.sampler import CHAINS, dataset, quiet
from hurex.stats.bayes.summary import PosteriorResult
from hurex.version import __version__


def write(result: PosteriorResult, path: PathLike) -> None:
    design = result.design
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
        "settings": json.dumps(asdict(result.settings)),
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
