"""Choosing the format of an export by its name; and the plain table, for any other PSA tool.

A result's doubts are the notices that change how its figures may be used.
"""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hurex.distributions import Beta
from hurex.events import BasicEvent, Events
from hurex.files import PathLike
from hurex.notices import Notice, holding_for
from hurex.output import psa, saphire, tables
from hurex.result import Exportable, Result

_COLUMNS = "name description mean distribution alpha beta mu sigma error_factor method synthetic"
_ORIGIN = ["computed_with", "scope", "data"]


def write(result: Exportable, path: PathLike) -> list[Notice]:
    """Writes a result's basic events: for SAPHIRE (.MARD), as a table (.csv), or as Open-PSA.

    Returns the result's doubts, and notices on where the file differs from the result's table.
    """
    writers = {".mard": saphire.write, ".csv": _write_table}
    write_format = writers.get(Path(path).suffix.lower(), psa.write)
    return [*result.doubts, *write_format(_events_with_doubts(result), result, path)]


def _events_with_doubts(result: Exportable) -> Events:
    """The result's basic events, each with the doubts that hold for it added to its notices.

    An event's `subject` is the name by which notices refer to it. A doubt holds for the events that
    it names, or for all of them if it names none.
    """
    export = result.basic_events()
    doubts, subjects = result.exported_doubts(), {event.subject for event in export.events}
    events = [
        replace(each, notices=(*holding_for(doubts, each.subject, subjects), *each.notices))
        for each in export.events
    ]
    return replace(export, events=events)


def _parameters(event: BasicEvent) -> dict[str, object]:
    """The columns of the plain table that describe an event's distribution, with their values.

    A lognormal has mean = exp(mu + sigma²/2). A beta's error factor is √(95% point / 5% point).
    "cni" is a beta that stands for the constrained noninformative distribution.
    """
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


def _write_table(export: Events, result: Exportable, path: PathLike) -> list[Notice]:
    """Writes a CSV row for each event in `export`, with the options and data behind `result`.

    Names that hurex made up follow SAPHIRE's rules, the strictest. Returns notices on where the
    file differs from the result's table.
    """
    names = [event.name for event in export.events]
    if not export.named_by_user:
        names = saphire.event_names(export.events)
    named = export.by_export_name(names)
    rows = [
        {"name": name, "description": e.label, "mean": e.mean, "method": e.method} | _parameters(e)
        for name, e in named.items()
    ]
    table = pd.DataFrame(rows).assign(synthetic=result.synthetic, **result.origin())
    table = table.reindex(columns=[*_COLUMNS.split(), *_ORIGIN])
    # The further columns have each event's reported 95% point, doubts and dependence.
    table = table.join(pd.DataFrame([psa.attributes(event, export) for event in named.values()]))
    tables.write_result(Result(table=table), path)
    return export.export_notices(named, tool="basic event")
