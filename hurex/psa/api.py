"""From a model and a request to the ranked events, their combinations and the totals."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hurex.files import PathLike
from hurex.names import as_list, listed, pick
from hurex.psa import changes, choosing, importance, new_values, notices, worksheets
from hurex.psa.answers import Answer, Key, Sheet
from hurex.psa.dependence import DEPENDENT, Combinations, already_dependent, checked_answers
from hurex.psa.model import (
    BOUND,
    END_STATE,
    FAULT_TREE,
    METHODS,
    SEQUENCE,
    SUM,
    Model,
    Outcome,
)
from hurex.psa.new_values import NewValues
from hurex.psa.result import PsaResult
from hurex.psa.total import Total
from hurex.result import Exportable
from hurex.sparh.dependence import check_floor
from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.cells import coverage
from hurex.stats.lines import POOLED


def analyse(
    model: PathLike,
    human: str | Iterable[str] | None = None,
    end_state: str | Iterable[str] | None = None,
    *,
    sequence: str | Iterable[str] | None = None,
    fault_tree: str | Iterable[str] | None = None,
    set: PathLike | None = None,
    hfe: Exportable | None = None,
    dependence: PathLike | None = None,
    joint_floor: float | None = None,
    method: str | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = DEFAULT_SEED,
) -> PsaResult:
    """Ranks a PSA's human events, and gives its total with new HEPs or with dependence.

    Args:
        model: A SAPHIRE MAR-D export (a folder, a zip or its .MARD), SCRAM's XML report, or a table
            of cut sets.
        human: Shell patterns for the names of the human events; by default a guess.
        end_state: Its name. Several are added only if their initiators differ.
        sequence: Names or patterns such as "SGTR:*", in place of an end state.
        fault_tree: Its name, in place of an end state.
        set: A table of new values, with the columns name and mean, as an export writes it.
        hfe: New values from `store.hfe(path, use="updated")` or `hurex.hfe.analyse(path)`.
        dependence: The workbook that `save` wrote, with your answers.
        joint_floor: The least joint HEP of a combination.
        method: How cut sets add up: "bound" for the minimal-cut upper bound, "sum" or "exact". By
            default an end state's frequency is the sum, and all else is as in the model's own tool.
        level: Coverage of the interval that the new values' uncertainty gives.
        seed: Of the random numbers. The same seed gives the same result.

    Returns:
        A row for each human event; or for each end state, if there are several and none is chosen.
        Other tables: totals, combinations, changes, worksheets, flags.

    Raises:
        DataError: A file is faulty, or names an event that the model lacks.
        UsageError: A name is unknown, a value is out of range, or the outcomes cannot be added.
    """
    check_floor(joint_floor)
    read, outcomes = choosing.chosen(model, choosing.by_kind(end_state, sequence, fault_tree))
    sheet = Sheet.read(dependence) if dependence else None
    request = _Request(
        model=read,
        method=pick(method, METHODS, "method") if method else None,
        human=choosing.human_events(read, as_list(human)),
        new=new_values.gather(read, set, hfe),
        answers=checked_answers(sheet, read) if sheet else {},
        floor=joint_floor or 0,
        level=coverage(level),
        seed=seed,
    )
    result = _ranking(request, outcomes) if outcomes else _listing(request)
    said = [*read.notices, *request.new.notices, *(sheet.table.notices if sheet else ())]
    if not as_list(human) and (outcomes or request.answers or request.floor):
        said.insert(0, choosing.GUESS)
    result = replace(result, sheet=sheet, notices=(*said, *result.notices))
    return result.marked(read.synthetic or request.new.synthetic)


@dataclass(frozen=True, kw_only=True)
class _Request:
    model: Model
    method: str | None
    human: list[int]
    new: NewValues
    answers: dict[Key, Answer]
    floor: float
    level: float
    seed: int

    @property
    def changes_anything(self) -> bool:
        return bool(self.new.events or self.answers or self.floor)

    def combinations(self, outcomes: Sequence[Outcome]) -> Combinations:
        total = Total(self.model, outcomes, self.method, self.human, list(self.new.events))
        return Combinations(self.model, total, self.already_dependent, self.answers, self.floor)

    @cached_property
    def already_dependent(self) -> set[int]:
        """A new value may be conditional where the model's was not."""
        new = {code for code, event in self.new.events.items() if DEPENDENT.search(event.label)}
        return already_dependent(self.model, self.human) | new


def _totals(request: _Request, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Each outcome by itself."""
    rows = []
    for each in outcomes:
        if request.changes_anything:
            row = _row(request, [each], request.combinations([each]))
        else:
            row = _unchanged(Total(request.model, [each], request.method))
        rows.append({"name": each.name, **row, "kind": each.kind, "stated": each.stated})
    return pd.DataFrame(rows)


def _unchanged(total: Total) -> dict[str, object]:
    (value,) = total()
    return {
        "cut_sets": len(total.cut_sets),
        "total": value,
        "after": value,
        "lower": np.nan,
        "upper": np.nan,
        "at_least": False,
        "unit": "frequency" if total.is_frequency else "probability",
    }


def _both(request: _Request, outcomes: Sequence[Outcome], method: str) -> tuple[float, float]:
    """The total before and after, by another method."""
    found = replace(request, method=method).combinations(outcomes)
    return found.total()[0], found.total(changes.means(request.new.events), found.joint)[0]


def _row(request: _Request, outcomes: Sequence[Outcome], found: Combinations) -> dict[str, object]:
    total, new = found.total, changes.means(request.new.events)
    p, (after,) = total.matrix(new), total(new, found.joint)
    raised = (p[:, 0] > total.values).any()
    raised |= (found.joint(p) > total.combinations.products(p)).any()
    # Truncation makes it too low, but it is no lower bound if something else makes it too high.
    too_high = any(notices.misplaced(request.model, total, request.new.events))
    if raised and total.method == SUM:
        too_high |= after > _both(request, outcomes, BOUND)[1] * (1 + notices.NOTICEABLE)
    return _unchanged(total) | {"after": after, "at_least": bool(raised and not too_high)}


def _listing(request: _Request) -> PsaResult:
    model = request.model
    totals = _totals(request, model.outcomes)
    kind = next(kind for kind in (END_STATE, FAULT_TREE, SEQUENCE) if kind in set(totals.kind))
    sheets = worksheets.table(model)
    tables = {"totals": totals, "worksheets": sheets, "flags": _flags(worksheets.flags(sheets))}
    return PsaResult(
        table=totals[totals.kind == kind].reset_index(drop=True),
        tables=tables,
        remarks=(notices.TRUNCATED,) if totals.at_least.any() else (),
        model=model,
        level=request.level,
        new_events=request.new.events,
    )


def _ranking(request: _Request, outcomes: Sequence[Outcome]) -> PsaResult:
    model, events = request.model, request.new.events
    found = request.combinations(outcomes)
    total, totals = found.total, _totals(request, outcomes)
    if len(outcomes) > 1:
        together = {"name": POOLED, **_row(request, outcomes, found), "kind": outcomes[0].kind}
        totals = pd.concat([pd.DataFrame([together]), totals], ignore_index=True)
    if any(event.distribution for event in events.values()):
        limits = changes.spread(model, total, events, found.joint, request.level, request.seed)
        totals.loc[0, ["lower", "upper"]] = limits
    ranked, sheets = importance.ranked(model, total, request.human), worksheets.table(model)
    after = total.matrix(changes.means(events))
    parts = changes.parts(model, total, events, found.joint)
    name = listed((each.name for each in outcomes), 3)
    return PsaResult(
        table=ranked,
        tables={
            "totals": totals,
            "combinations": found.table(after),
            "changes": parts,
            "worksheets": sheets,
            "flags": _flags([*_gaps(ranked), *worksheets.flags(sheets)]),
        },
        notices=(
            *notices.misplaced(model, total, events),
            *notices.of_method(total, *(_both(request, outcomes, each) for each in (SUM, BOUND))),
            *notices.of_model(model, total, totals),
            *notices.of_changes(model, request.human, events, parts),
            *found.notices(after),
        ),
        remarks=(notices.TRUNCATED,),
        model=model,
        level=request.level,
        subject=name,
        combinations=found,
        new_events=events,
        human_share=importance.share_with(total, failures=1),
        combined_share=importance.share_with(total, failures=2),
        all_dependent=total(joint=found.complete)[0],
    )


def _flags(flags: Iterable[tuple[str, str]]) -> pd.DataFrame:
    return pd.DataFrame(list(flags), columns=["event", "flag"])


def _gaps(ranked: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for column, text in (
        ("has_worksheet", "It has no SPAR-H worksheet."),
        ("has_uncertainty", "It has no uncertainty."),
    ):
        yield from ((name, text) for name in ranked.event[~ranked[column].fillna(True)])
