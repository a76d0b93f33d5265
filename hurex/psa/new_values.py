"""HEPs to put in place of the model's: from a table, or from a result of hurex's own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from hurex.distributions import Lognormal
from hurex.errors import DataError, Problem
from hurex.events import BasicEvent, ascii_name
from hurex.files import PathLike
from hurex.names import hint, key, quote
from hurex.psa.model import Model
from hurex.psa.table_file import is_synthetic, numbers
from hurex.result import Exportable
from hurex.sparh.formula import noninformative_beta
from hurex.tables.reader import read_table

_PARAMETERS = ("alpha", "beta", "sigma", "error_factor")
_WORDS = ("distribution", "description", "method", "synthetic")
_ROUNDING = 0.01


@dataclass
class NewValues:
    events: dict[int, BasicEvent] = field(default_factory=dict)
    """By their place in the model."""
    notices: list[str] = field(default_factory=list)
    synthetic: bool = False


def gather(model: Model, table: PathLike | None, result: Exportable | None) -> NewValues:
    found, problems = NewValues(), list[Problem]()

    def add(event: BasicEvent, place: Problem) -> None:
        code = model.code(event.name)
        code = model.code(ascii_name(event.name)) if code is None else code
        if code is None:
            message = f"the model has no {quote(event.name)}. {hint(event.name, model.names)}"
        elif code in found.events:
            message = f"{event.name} is given twice. Keep one."
        elif event.mean > 1 and not model.frequency[code]:
            message = (
                f"{event.mean:g} is no probability, and {event.name} no initiator. Correct it."
            )
        else:
            found.events[code] = event
            return
        problems.append(place._replace(message=message))

    if result is not None:
        given = result.basic_events()
        for event in given.events:
            add(event, Problem.of_file("the task analysis", ""))
        found.notices += [*given.remarks(), *given.notices]
        found.synthetic = result.synthetic
    if table is not None:
        for event, place in _read(table, found, problems):
            add(event, place)
    if problems:
        raise DataError("The new values do not fit the model.", problems)
    return found


def _read(
    path: PathLike, found: NewValues, problems: list[Problem]
) -> list[tuple[BasicEvent, Problem]]:
    table = read_table(path, ("name", "mean"), (*_PARAMETERS, *_WORDS), ids=["name"])
    found.notices += table.notices
    found.synthetic |= is_synthetic(table)
    figures = [numbers(table.column(name), problems, math.inf) for name in ("mean", *_PARAMETERS)]
    if problems:
        raise DataError("The new values cannot be used.", problems)
    events = []
    for (row, cells), (mean, *parameters) in zip(
        table.records(), np.transpose(figures), strict=True
    ):
        event = BasicEvent(
            cells["name"], cells.get("description", ""), mean, None, cells.get("method", "")
        )
        try:
            event = _with_distribution(event, key(cells.get("distribution", "")), parameters)
            events.append((event, table.column("name").place.problem(row, "")))
        except ValueError as error:
            problems.append(Problem(table.file, table.sheet, row, None, str(error)))
    return events


def _with_distribution(event: BasicEvent, kind: str, parameters: Sequence[float]) -> BasicEvent:
    """Raises ValueError with the reason."""
    (alpha, beta, sigma, factor), mean = parameters, event.mean
    if math.isnan(mean):
        raise ValueError("its mean is blank. Fill it in, or delete the row.")
    if not kind:
        kind = "beta" if alpha >= 0 else "lognormal" if sigma >= 0 or factor >= 0 else "constant"
    if kind == "constant" or mean == 0:
        return event
    if kind == "cni" and mean < 1:
        return replace(event, beta=noninformative_beta(mean))
    if kind == "beta" and alpha > 0 and beta > 0:
        if abs(alpha / (alpha + beta) / mean - 1) > _ROUNDING:
            raise ValueError("its alpha and beta give another mean. Correct them, or clear them.")
        return replace(event, beta=(alpha, beta))
    if kind == "lognormal" and (sigma >= 0 or factor >= 1):
        sigma = sigma if sigma >= 0 else math.log(factor) / ndtri(0.95)
        return replace(event, lognormal=Lognormal(mean, sigma))
    raise ValueError(
        "its distribution is unclear. Give beta with alpha and beta, lognormal with an "
        "error_factor of 1 or more, cni, or constant."
    )
