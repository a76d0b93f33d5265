"""HEPs to put in place of the model's: from a table, or from a result of hurex's own.

An event's code is its index in the PSA model. Its `dependence` names the earlier failure, `after`,
and its level of dependence on that failure. A `Problem` with an empty message only marks where an
event was given, and gets its message if the event turns out to be faulty.
"""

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
    """The new HEPs for a model, with what came with them."""

    events: dict[int, BasicEvent] = field(default_factory=dict)
    """By their code in the model."""
    notices: list[Notice] = field(default_factory=list)
    synthetic: bool = False
    joint_floor: float = 0.0


def _code(model: Model, name: str) -> int:
    """The code of the model's event with this name. A name that the model lacks is refused.

    Two other spellings are tried: without the apostrophe that a CSV file may put before a name, and
    reduced to ASCII, as the model has it if it was filled from one of hurex's exports.
    """
    for spelling in (name, name.removeprefix("'"), ascii_name(name)):
        if (code := model.code(spelling)) is not None:
            return code
    raise UsageError(f"the model has no {quote(name)}. {hint(name, model.names)}")


def gather(model: Model, table: PathLike | None, result: Exportable | None) -> NewValues:
    """The new HEPs of a task analysis's `result` and of a `table`, by the model's events.

    The events that do not fit the model are all reported in one `DataError`.
    """
    new, problems = NewValues(), list[Problem]()
    located: list[tuple[BasicEvent, Problem]] = []
    if result is not None:
        adopted = result.basic_events()
        located += [(event, Problem.of_file("the task analysis", "")) for event in adopted.events]
        new.notices += adopted.notices
        new.synthetic, new.joint_floor = result.synthetic, adopted.joint_floor or 0
    if table is not None:
        located += _read_table(table, new, problems)
    for event, location in located:
        try:
            _add_event(event, model, new)
        except UsageError as error:
            problems.append(location._replace(message=error.message))
    if problems:
        raise DataError("The new values do not fit the model.", problems)
    return new


def _add_event(event: BasicEvent, model: Model, new: NewValues) -> None:
    """Checks an event against the model, and adds it to `new` with the model's name for `after`."""
    code, dependence = _code(model, event.name), event.dependence
    if dependence and dependence.after:
        after = _code(model, dependence.after)
        event = replace(event, dependence=replace(dependence, after=model.names[after]))
    else:
        after = None
    if code in new.events:
        raise UsageError(f"{event.name} is given twice. Keep one.")
    if event.mean > 1 and not model.frequency[code]:
        raise UsageError(
            f"{event.mean:g} is no probability, and {event.name} no initiator. Correct it."
        )
    if after == code:
        raise UsageError(f"{event.name} cannot come after itself. Name the failure before it.")
    new.events[code] = event


def _read_table(
    path: PathLike, new: NewValues, problems: list[Problem]
) -> list[tuple[BasicEvent, Problem]]:
    """The events of a table of new values, each with the place of its row.

    `new` gains the table's notices, its floor on joint HEPs and whether it is synthetic. `problems`
    gains the faults of single rows. A faulty number is refused at once.
    """
    table = read_table(
        path, ("name", "mean"), (*_PARAMETERS, *_WORDS, *_DEPENDENCE), ids=["name", "after"]
    )
    new.notices += table.notices
    new.synthetic |= is_synthetic(table)
    figures = [
        numbers(table.column(name), problems, most=math.inf) for name in ("mean", *_PARAMETERS)
    ]
    floors = numbers(table.column("joint_floor"), problems)
    if len(stated_floors := set(floors[~np.isnan(floors)].tolist())) > 1:
        problems.append(table.problem("it has several values. Give one.", "joint_floor"))
    if problems:
        raise DataError("The new values cannot be used.", problems)
    new.joint_floor = max([new.joint_floor, *stated_floors])
    has_dependence_columns = bool(table.get("after") or table.get("dependence"))
    events = []
    for (row, cells), (mean, *parameters) in zip(
        table.records(), np.transpose(figures), strict=True
    ):
        event = _constant_event(cells, mean)
        try:
            if has_dependence_columns:
                event = replace(event, dependence=_dependence(cells))
            event = _add_distribution(event, key(cells.get("distribution", "")), parameters)
            events.append((event, table.column("name").place.problem(row, "")))
        except UsageError as error:
            problems.append(Problem(table.file, table.sheet, row, None, error.message))
    return events


def _constant_event(cells: Mapping[str, str], mean: float) -> BasicEvent:
    """The event on a row of the table, with no distribution or dependence yet."""
    caution = cells.get("caution")
    return BasicEvent(
        name=cells["name"],
        label=cells.get("description", ""),
        mean=mean,
        beta=None,
        method=cells.get("method", ""),
        basis=cells.get("basis", ""),
        notices=(doubt("caution_in_table", "{text}", text=caution),) if caution else (),
    )


def _dependence(cells: Mapping[str, str]) -> DependsOn:
    """The dependence that a row states. A level above zero needs the earlier event, `after`."""
    level = cells.get("dependence", "")
    dependence = DependsOn(
        cells.get("after", ""), level and pick(level, DIVISORS, "level of dependence")
    )
    is_above_zero = dependence.raises
    if is_above_zero and not dependence.after:
        raise UsageError("say which event it depends on, in a column after.")
    return dependence


def _add_distribution(event: BasicEvent, kind: str, parameters: Sequence[float]) -> BasicEvent:
    """The event with the distribution that its row names in `kind`, or else that the row implies.

    `parameters` are the row's numbers for `_PARAMETERS`, with NaN for a blank. The kind "cni" is
    SPAR-H's constrained noninformative distribution, which needs only the mean.
    """
    (alpha, beta, sigma, error_factor), mean = parameters, event.mean
    if math.isnan(mean):
        raise UsageError("its mean is blank. Fill it in, or delete the row.")
    if not kind:
        # A blank is NaN, which fails every comparison.
        if alpha >= 0:
            kind = "beta"
        elif sigma >= 0 or error_factor >= 0:
            kind = "lognormal"
        else:
            kind = "constant"
    if kind == "constant" or mean == 0:
        return event
    if kind == "cni" and mean < 1:
        return replace(event, beta=noninformative_beta(mean))
    if kind == "beta" and alpha > 0 and beta > 0:
        if abs(alpha / (alpha + beta) / mean - 1) > _ROUNDING:
            raise UsageError("its alpha and beta give another mean. Correct them, or clear them.")
        return replace(event, beta=(alpha, beta))
    if kind == "lognormal" and (sigma >= 0 or error_factor >= 1):
        lognormal = (
            Lognormal(mean, sigma)
            if sigma >= 0
            else Lognormal.with_error_factor(mean, error_factor)
        )
        return replace(event, lognormal=lognormal)
    raise UsageError(
        "its distribution is unclear. Give beta with alpha and beta, lognormal with an "
        "error_factor of 1 or more, cni, or constant."
    )
