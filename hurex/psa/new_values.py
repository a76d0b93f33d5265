"""HEPs to put in place of the model's: from a table, or from a result of hurex's own."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hurex.distributions import Lognormal
from hurex.errors import DataError, Problem, UsageError
from hurex.events import BasicEvent, DependsOn, ascii_name
from hurex.files import PathLike
from hurex.names import hint, key, pick, quote
from hurex.notices import Notice, doubt
from hurex.psa.model import Model
from hurex.psa.table_file import is_synthetic, numbers
from hurex.result import Exportable
from hurex.sparh.formula import noninformative_beta
from hurex.stats.dependence.therp import DIVISORS
from hurex.tables.reader import read_table

_PARAMETERS = ("alpha", "beta", "sigma", "error_factor")
_WORDS = ("distribution", "description", "method", "synthetic", "basis", "caution")
_DEPENDENCE = ("after", "dependence", "joint_floor")
_ROUNDING = 0.01


@dataclass
class NewValues:
    events: dict[int, BasicEvent] = field(default_factory=dict)
    """By their place in the model."""
    notices: list[Notice] = field(default_factory=list)
    synthetic: bool = False
    joint_floor: float = 0.0


def _code(model: Model, name: str) -> int | None:
    """A model may have a name as an export gave it. A CSV file may guard it with an apostrophe."""
    codes = map(model.code, (name, name.removeprefix("'"), ascii_name(name)))
    return next((code for code in codes if code is not None), None)


def gather(model: Model, table: PathLike | None, result: Exportable | None) -> NewValues:
    found, problems = NewValues(), list[Problem]()

    def add(event: BasicEvent, place: Problem) -> None:
        code, link = _code(model, event.name), event.dependence
        after = _code(model, link.after) if link and link.after else None
        if code is None or (link and link.after and after is None):
            name = link.after if link and code is not None else event.name
            message = f"the model has no {quote(name)}. {hint(name, model.names)}"
        elif code in found.events:
            message = f"{event.name} is given twice. Keep one."
        elif event.mean > 1 and not model.frequency[code]:
            message = (
                f"{event.mean:g} is no probability, and {event.name} no initiator. Correct it."
            )
        elif after == code:
            message = f"{event.name} cannot come after itself. Name the failure before it."
        else:
            if link and after is not None:
                event = replace(event, dependence=replace(link, after=model.names[after]))
            found.events[code] = event
            return
        problems.append(place._replace(message=message))

    if result is not None:
        given = result.basic_events()
        for event in given.events:
            add(event, Problem.of_file("the task analysis", ""))
        found.notices += given.notices
        found.synthetic, found.joint_floor = result.synthetic, given.joint_floor or 0
    if table is not None:
        for event, place in _read(table, found, problems):
            add(event, place)
    if problems:
        raise DataError("The new values do not fit the model.", problems)
    return found


def _read(
    path: PathLike, found: NewValues, problems: list[Problem]
) -> list[tuple[BasicEvent, Problem]]:
    table = read_table(
        path, ("name", "mean"), (*_PARAMETERS, *_WORDS, *_DEPENDENCE), ids=["name", "after"]
    )
    found.notices += table.notices
    found.synthetic |= is_synthetic(table)
    figures = [numbers(table.column(name), problems, math.inf) for name in ("mean", *_PARAMETERS)]
    floors = numbers(table.column("joint_floor"), problems)
    if len(stated := set(floors[~np.isnan(floors)].tolist())) > 1:
        problems.append(table.problem("it has several values. Give one.", "joint_floor"))
    if problems:
        raise DataError("The new values cannot be used.", problems)
    found.joint_floor = max([found.joint_floor, *stated])
    independent = bool(table.get("after") or table.get("dependence"))
    events = []
    for (row, cells), (mean, *parameters) in zip(
        table.records(), np.transpose(figures), strict=True
    ):
        event = BasicEvent(
            name=cells["name"],
            label=cells.get("description", ""),
            mean=mean,
            beta=None,
            method=cells.get("method", ""),
            basis=cells.get("basis", ""),
        )
        if caution := cells.get("caution"):
            event = replace(event, notices=(doubt("caution_in_table", "{text}", text=caution),))
        try:
            event = replace(event, dependence=_dependence(cells) if independent else None)
            event = _with_distribution(event, key(cells.get("distribution", "")), parameters)
            events.append((event, table.column("name").place.problem(row, "")))
        except (ValueError, UsageError) as error:
            problems.append(Problem(table.file, table.sheet, row, None, str(error)))
    return events


def _dependence(cells: Mapping[str, str]) -> DependsOn:
    level = cells.get("dependence", "")
    found = DependsOn(
        cells.get("after", ""), level and pick(level, DIVISORS, "level of dependence")
    )
    if found.raises and not found.after:
        raise UsageError("say which event it depends on, in a column after.")
    return found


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
        found = Lognormal(mean, sigma) if sigma >= 0 else Lognormal.with_error_factor(mean, factor)
        return replace(event, lognormal=found)
    raise ValueError(
        "its distribution is unclear. Give beta with alpha and beta, lognormal with an "
        "error_factor of 1 or more, cni, or constant."
    )
