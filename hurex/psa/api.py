"""From a model and a request to the ranked events, their combinations and the totals."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Annotated

import numpy as np
import pandas as pd

from hurex.events import doubts
from hurex.names import as_list, listed
from hurex.options import PythonOnly, takes
from hurex.psa import changes, choosing, importance, new_values, notices, worksheets
from hurex.psa.answers import Answers, Sheet
from hurex.psa.combinations import Combinations
from hurex.psa.model import (
    BOUND,
    END_STATE,
    EXACT,
    FAULT_TREE,
    SEQUENCE,
    SUM,
    Model,
    Outcome,
)
from hurex.psa.new_values import NewValues
from hurex.psa.requantification import Requantification
from hurex.psa.result import PsaResult
from hurex.psa.total import Total
from hurex.requests.events import EndStateOption, HumanOption, TotalRequest
from hurex.requests.shared import declaration
from hurex.result import Exportable
from hurex.stats.hep_rows import POOLED


@declaration
class AnalyseRequest(TotalRequest):
    """With the result of a task analysis, which lies above this package, and not its file."""

    human: HumanOption = None
    end_state: EndStateOption = None
    _: KW_ONLY
    hfe: Annotated[
        Exportable | None,
        PythonOnly(
            "",
            "The result of `store.hfe(path)` or `hurex.hfe.analyse(path)`. Its adopted HEPs, its "
            "dependence and its floor are applied.",
        ),
    ] = None


@takes(AnalyseRequest)
def analyse(request: AnalyseRequest) -> PsaResult:
    """Ranks a PSA's human events, and gives its total with new HEPs or with dependence.

    Returns:
        A row for each human event; or for each end state, if there are several and none is chosen.
        Other tables: totals, combinations, changes, worksheets, flags.

    Raises:
        DataError: A file is faulty or names an event that the model lacks, or it cannot be told
            what dependence a value in the model includes.
        UsageError: A name is unknown, a value is out of range, or the outcomes cannot be added.
    """
    asked = choosing.by_kind(request.end_state, request.sequence, request.fault_tree)
    read, outcomes = choosing.chosen(request.model, asked, request.events)
    sheet, new = (
        Sheet.read(request.dependence) if request.dependence else None,
        new_values.gather(read, request.set, request.hfe),
    )
    inputs = _Request(
        model=read,
        method=request.method,
        human=choosing.human_events(read, as_list(request.human)),
        new=new,
        answers=sheet.answers(read) if sheet else Answers(),
        floor=new.joint_floor if request.joint_floor is None else request.joint_floor,
        level=request.level,
        seed=request.seed,
    )
    result = _ranking(inputs, outcomes) if outcomes else _listing(inputs)
    said = [*read.notices, *new.notices, *(sheet.table.notices if sheet else ())]
    if not as_list(request.human) and (outcomes or sheet or inputs.floor):
        said.insert(0, choosing.GUESS)
    of_events = [text for event in new.events.values() for text in event.cautions]
    of_store = [text for text in (request.hfe.cautions if request.hfe else ()) if text in of_events]
    cautions, own = (*of_store, *result.cautions), doubts(new.events.values(), but=of_store)
    totals = result.tables["totals"].assign(caution=" ".join([*cautions, *own]))
    result = replace(
        result,
        table=result.table if outcomes else totals.loc[result.table.index].reset_index(drop=True),
        tables=result.tables | {"totals": totals},
        sheet=sheet,
        cautions=cautions,
        notices=(*cautions, *said, *result.notices),
        remarks=(*own, *result.remarks),
    )
    return result.marked(read.synthetic or new.synthetic)


@dataclass(frozen=True, kw_only=True)
class _Request:
    model: Model
    method: str | None
    human: list[int]
    new: NewValues
    answers: Answers
    floor: float
    level: float
    seed: int
    _by_analysis: dict[str, Requantification] = field(default_factory=dict)

    @property
    def changes_anything(self) -> bool:
        return bool(self.new.events or self.answers.statements or self.floor)

    @cached_property
    def _likely_human(self) -> list[int]:
        return choosing.human_events(self.model, [])

    def combinations(self, outcomes: Sequence[Outcome], method: str | None = None) -> Combinations:
        """By the request's method, unless another is given."""
        if (analysis := outcomes[0].analysis) not in self._by_analysis:
            self._by_analysis[analysis] = Requantification(
                self.model,
                self.model.values_for(outcomes[0]),
                human=self.human,
                likely_human=self._likely_human,
                events=self.new.events,
                answers=self.answers,
                floor=self.floor,
            )
        own = self._by_analysis[analysis]
        total = Total(self.model, outcomes, method or self.method, own.human, own.varied)
        return Combinations(total, own)


def _totals(
    request: _Request, outcomes: Sequence[Outcome], chosen: Combinations | None
) -> pd.DataFrame:
    """Each outcome by itself. `chosen` has them all together."""
    rows = []
    for each in outcomes:
        if chosen and len(outcomes) == 1:
            row = _row(chosen)
        elif request.changes_anything:
            row = _row(request.combinations([each]))
        else:
            row = _unchanged(Total(request.model, [each], request.method))
        rows.append({"name": each.name, **row, "kind": each.kind, "stated": each.stated})
    totals = own_method = pd.DataFrame(rows)
    if request.model.keeps_successes is False:
        if request.method:
            exact = [_unchanged(Total(request.model, [each], None)) for each in outcomes]
            own_method = totals.assign(**pd.DataFrame(exact)[["total", "method"]])
        notices.check_successes(request.model, own_method, request.changes_anything, bool(chosen))
    return totals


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
        "method": total.method,
    }


def _row(found: Combinations) -> dict[str, object]:
    """Truncation makes a total too low, but a sum, a bound and a dropped success make it too high.

    So it is a certain lower bound only if it is exact, and its cut sets keep their successes.
    """
    total = found.total
    if not found.changes.changes_anything:
        return _unchanged(total)
    exact = total.method == EXACT and bool(found.model.keeps_successes)
    exact &= np.array_equal(found.joint_after, total.joint_heps(found.after)[:, 0])
    raised = bool((found.after[:, 0] > total.values).any())
    return _unchanged(total) | {"after": found.total_after(), "at_least": exact and raised}


def _by_other_methods(
    request: _Request, outcomes: Sequence[Outcome], found: Combinations
) -> Iterator[str]:
    summed, bound = (
        found if found.total.method == each else request.combinations(outcomes, each)
        for each in (SUM, BOUND)
    )
    sums = [
        *summed.total.plain_sum(),
        *summed.total.plain_sum(summed.changes.cases(), summed.joint),
    ]
    return notices.of_method(found.total, sums, [*bound.total(), bound.total_after()])


def _listing(request: _Request) -> PsaResult:
    model = request.model
    totals = _totals(request, model.outcomes, None)
    kind = next(kind for kind in (END_STATE, FAULT_TREE, SEQUENCE) if kind in set(totals.kind))
    sheets = worksheets.table(model)
    tables = {"totals": totals, "worksheets": sheets, "flags": _flags(worksheets.flags(sheets))}
    return PsaResult(
        table=totals[totals.kind == kind],
        tables=tables,
        cautions=tuple(notices.of_totals(model, totals, request.method)),
        remarks=(notices.TRUNCATED,) if request.changes_anything else (),
        model=model,
        level=request.level,
        new_events=request.new.events,
    )


def _ranking(request: _Request, outcomes: Sequence[Outcome]) -> PsaResult:
    model, events = request.model, request.new.events
    found = request.combinations(outcomes)
    totals = _totals(request, outcomes, found)
    cautions = tuple(notices.of_totals(model, totals, request.method))
    if len(outcomes) > 1:
        together = {"name": POOLED, **_row(found), "kind": outcomes[0].kind}
        totals = pd.concat([pd.DataFrame([together]), totals], ignore_index=True)
    if any(event.distribution for event in events.values()):
        totals.loc[0, ["lower", "upper"]] = changes.spread(found, request.level, request.seed)
    ranked, parts, sheets = importance.ranked(found), changes.parts(found), worksheets.table(model)
    return PsaResult(
        table=ranked,
        tables={
            "totals": totals,
            "combinations": found.table(),
            "changes": parts,
            "worksheets": sheets,
            "flags": _flags([*_gaps(ranked), *worksheets.flags(sheets)]),
        },
        cautions=cautions,
        notices=(
            *_by_other_methods(request, outcomes, found),
            *notices.of_model(model, found.total),
            *notices.of_changes(found, parts),
            *found.notices(),
        ),
        remarks=(notices.TRUNCATED,),
        model=model,
        level=request.level,
        subject=listed((each.name for each in outcomes), 3),
        combinations=found,
        new_events=events,
        human_share=importance.share_with(found, failures=1),
        combined_share=importance.share_with(found, failures=2),
        all_dependent=found.total(joint=found.complete)[0],
    )


def _flags(flags: Iterable[tuple[str, str]]) -> pd.DataFrame:
    return pd.DataFrame(list(flags), columns=["event", "flag"])


def _gaps(ranked: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for column, text in (
        ("has_worksheet", "It has no SPAR-H worksheet."),
        ("has_uncertainty", "It has no uncertainty."),
    ):
        yield from ((name, text) for name in ranked.event[~ranked[column].fillna(True)])
