"""Choosing the format of an export by its name; and the plain table, for any other PSA tool."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import pandas as pd

from hurex.distributions import Beta
from hurex.events import BasicEvent
from hurex.files import PathLike
from hurex.output import psa, saphire, tables
from hurex.result import Exportable, Result

_COLUMNS = "name description mean distribution alpha beta mu sigma error_factor method synthetic"
_ORIGIN = ["computed_with", "scope", "data"]


def write(result: Exportable, path: PathLike) -> list[str]:
    """Returns notices."""
    writers = {".mard": saphire.write, ".csv": _write_table}
    return writers.get(Path(path).suffix.lower(), psa.write)(result, path)


def _parameters(event: BasicEvent) -> dict[str, object]:
    if event.lognormal:
        sigma, factor = event.lognormal.sigma, event.lognormal.error_factor
        mu = math.log(event.mean) - sigma**2 / 2
        return {"distribution": "lognormal", "mu": mu, "sigma": sigma, "error_factor": factor}
    if not event.beta:
        return {"distribution": "constant"}
    alpha, beta = event.beta
    lower, upper = Beta(alpha, beta).percentiles(np.array([0.05, 0.95]))
    return {
        "distribution": "cni" if event.noninformative else "beta",
        "alpha": alpha,
        "beta": beta,
        "error_factor": math.sqrt(upper / lower),
    }


def _write_table(result: Exportable, path: PathLike) -> list[str]:
    """Names that hurex made up are given as SAPHIRE takes them, which is the strictest."""
    given = result.basic_events()
    own_names = [event.name for event in given.events]
    named = given.under(own_names if given.named_by_user else saphire.event_names(given.events))
    rows = [
        {"name": name, "description": e.label, "mean": e.mean, "method": e.method} | _parameters(e)
        for name, e in named.items()
    ]
    table = pd.DataFrame(rows).assign(synthetic=result.synthetic, **result.origin())
    table = table.reindex(columns=[*_COLUMNS.split(), *_ORIGIN])
    table = table.join(pd.DataFrame([psa.attributes(event, given) for event in named.values()]))
    tables.write_result(Result(table=table), path)
    return given.notices_for(named, "basic event")
