"""From a model and a request to the ranked events, their combinations and the totals.

An outcome is an end state, a sequence or a fault tree, and its total is the frequency or
probability of its cut sets. A combination is the set of human failures in a cut set. The changes
are the new HEPs, the analyst's answers on dependence, and the floor, which is the least joint HEP
of a combination. An event's code is its index in the model. A twin is a dependent event that stands
in for a base event, as HFE-B-DEP does for HFE-B.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Annotated

import numpy as np
import pandas as pd

from hurex.command_line import caution_text
from hurex.events import flag_table
from hurex.names import as_list, listed
from hurex.notices import Notice, note
from hurex.options import PythonOnly, takes
from hurex.psa import changes, importance, new_values, notices, selection, worksheets
from hurex.psa.answers import Answers, AnswerSheet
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
    """The arguments of `analyse`. `hfe` is a task analysis's result, and not its file."""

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
        `tables` also has "totals", "combinations", "changes", "worksheets", "flags".

    Raises:
        DataError: A file is faulty or names an event that the model lacks, or it cannot be told
            what dependence a value in the model includes.
        UsageError: A name is unknown, a value is out of range, or the outcomes cannot be added.
    """
    model, outcomes = selection.read_outcomes(request)
    sheet = AnswerSheet.read(request.dependence) if request.dependence else None
    new = new_values.gather(model, request.set, request.hfe)
    inputs = _Inputs(
        request=request,
        model=model,
        human=selection.human_events(model, as_list(request.human)),
        new=new,
        answers=sheet.answers(model) if sheet else Answers(),
    )
    result = _rank_events(inputs, outcomes) if outcomes else _list_outcomes(inputs)
    human_events_matter = outcomes or sheet or inputs.floor
    if human_events_matter and not as_list(request.human):
        result = result.noting(selection.HUMAN_EVENTS_GUESSED)
    result = result.noting([*model.notices, *new.notices, *(sheet.table.notices if sheet else ())])
    # The totals carry the result's doubts. Without outcomes, the main table is some of their rows.
    totals = result.tables["totals"].assign(caution=caution_text(result.doubts))
    result = replace(
        result,
        table=result.table if outcomes else totals.loc[result.table.index].reset_index(drop=True),
        tables=result.tables | {"totals": totals},
        sheet=sheet,
    )
    return result.marked(model.synthetic or new.synthetic)


@dataclass(frozen=True, kw_only=True)
class _Inputs:
    """A request with the contents of its files: the model, the new HEPs and the answers."""

    request: AnalyseRequest
    model: Model
    human: list[int]
    """The codes of the human events: those that the request names, or else a guess."""
    new: NewValues
    answers: Answers
    _by_analysis_type: dict[str, Requantification] = field(default_factory=dict)

    @property
    def floor(self) -> float:
        """The least joint HEP: the request's, or else the one that came with the new HEPs."""
        floor = self.request.joint_floor
        return self.new.joint_floor if floor is None else floor

    @property
    def changes_anything(self) -> bool:
        """Whether there is a new HEP, an answer on dependence or a floor."""
        return bool(self.new.events or self.answers.statements or self.floor)

    @cached_property
    def _likely_human(self) -> list[int]:
        """hurex's own guess at the human events, whatever the request names."""
        return selection.human_events(self.model, [])

    def combinations(self, outcomes: Sequence[Outcome], method: str | None = None) -> Combinations:
        """The outcomes' total, paired with the changes that give its combinations their joint HEPs.

        `method` says how cut sets are added up, and is by default the request's. The changes depend
        only on the analysis type, such as fire, which chooses the events' values. So they are
        prepared once for each type.
        """
        analysis_type = outcomes[0].analysis
        if analysis_type not in self._by_analysis_type:
            self._by_analysis_type[analysis_type] = Requantification(
                self.model,
                self.model.values_for(outcomes[0]),
                human=self.human,
                likely_human=self._likely_human,
                events=self.new.events,
                answers=self.answers,
                floor=self.floor,
            )
        changes = self._by_analysis_type[analysis_type]
        method = method or self.request.method
        # The total must know which events may be given other values.
        total = Total(self.model, outcomes, method, human=changes.human, varied=changes.varied)
        return Combinations(total, changes)


def _list_outcomes(inputs: _Inputs) -> PsaResult:
    """The result when no outcome was chosen: the total of each one, and no ranking."""
    model = inputs.model
    totals = _totals_table(inputs, model.outcomes, together=None)
    # The main table lists one kind of outcome: the first of these that the model has.
    kind = next(kind for kind in (END_STATE, FAULT_TREE, SEQUENCE) if kind in set(totals.kind))
    sparh_worksheets = worksheets.table(model)
    event_notices = list(worksheets.flags(sparh_worksheets))
    return PsaResult(
        table=totals[totals.kind == kind],
        tables={
            "totals": totals,
            "worksheets": sparh_worksheets,
            "flags": flag_table(event_notices, "event"),
        },
        notices=(
            *notices.on_totals(model, totals, inputs.request.method),
            *_notices_of_new_heps(inputs, takers={code: [code] for code in inputs.new.events}),
            *([notices.truncation(requantified=True)] if inputs.changes_anything else []),
            *event_notices,
        ),
        model=model,
        level=inputs.request.level,
        new_events=inputs.new.events,
    )


def _rank_events(inputs: _Inputs, outcomes: Sequence[Outcome]) -> PsaResult:
    """The result for some outcomes together: their total, and its events and combinations."""
    model, request, new_events = inputs.model, inputs.request, inputs.new.events
    combinations = inputs.combinations(outcomes)
    totals = _totals_table(inputs, outcomes, combinations)
    notices_on_totals = list(notices.on_totals(model, totals, request.method))
    totals = _with_overall_total(inputs, outcomes, combinations, totals)
    ranking, sparh_worksheets = importance.ranked(combinations), worksheets.table(model)
    changes_table = changes.contributions(combinations)
    event_notices = [*_undocumented_events(ranking), *worksheets.flags(sparh_worksheets)]

    def by_method(method: str) -> Combinations:
        """The same cut sets and changes, added up by this method."""
        if combinations.total.method == method:
            return combinations
        return inputs.combinations(outcomes, method)

    # A notice compares the plain sum of the cut sets with their upper bound.
    summed, bounded = by_method(SUM), by_method(BOUND)
    return PsaResult(
        table=ranking,
        tables={
            "totals": totals,
            "combinations": combinations.table(),
            "changes": changes_table,
            "worksheets": sparh_worksheets,
            "flags": flag_table(event_notices, "event"),
        },
        notices=(
            *notices_on_totals,
            *_notices_of_new_heps(inputs, _events_with_new_heps(combinations)),
            *notices.on_method(combinations.total, summed, bounded),
            *notices.on_initiators(model, combinations.total),
            *notices.on_new_values(combinations, changes_table),
            *notices.on_dependence(combinations),
            notices.truncation(requantified=inputs.changes_anything),
            *event_notices,
        ),
        model=model,
        level=request.level,
        subject=listed((outcome.name for outcome in outcomes), most=3),
        combinations=combinations,
        new_events=new_events,
        human_share=importance.share_with_failures(combinations, failures=1),
        combined_share=importance.share_with_failures(combinations, failures=2),
        all_dependent=combinations.total(joint=combinations.completely_dependent)[0],
    )


def _with_overall_total(
    inputs: _Inputs, outcomes: Sequence[Outcome], together: Combinations, totals: pd.DataFrame
) -> pd.DataFrame:
    """`totals`, which has a row for each outcome, with the total of all `together` in row 0.

    A single outcome's row is that total already. Row 0 gets an interval if a new HEP is uncertain.
    """
    if len(outcomes) > 1:
        pooled = {"name": POOLED, **_requantified_row(together), "kind": outcomes[0].kind}
        totals = pd.concat([pd.DataFrame([pooled]), totals], ignore_index=True)
    if any(event.distribution for event in inputs.new.events.values()):
        totals.loc[0, ["lower", "upper"]] = changes.total_interval(
            together, inputs.request.level, inputs.request.seed
        )
    return totals


def _totals_table(
    inputs: _Inputs, outcomes: Sequence[Outcome], together: Combinations | None
) -> pd.DataFrame:
    """The table of totals, with a row for each outcome by itself.

    `together` is the total of all the outcomes, or None if they are only listed. The column
    `stated` is the total that the PSA tool gave. If that tool dropped the successes from its cut
    sets, totals that are too high for that reason may be refused.
    """
    model, method = inputs.model, inputs.request.method
    rows = []
    for outcome in outcomes:
        if together and len(outcomes) == 1:
            row = _requantified_row(together)
        elif inputs.changes_anything:
            row = _requantified_row(inputs.combinations([outcome]))
        else:
            row = _unchanged_row(Total(model, [outcome], method))
        rows.append({"name": outcome.name, **row, "kind": outcome.kind, "stated": outcome.stated})
    totals = by_models_method = pd.DataFrame(rows)
    if model.keeps_successes is False:  # None means that the format does not say.
        if method:
            # Only totals by the tool's own method can be compared with those that it states.
            rows = [_unchanged_row(Total(model, [outcome], method=None)) for outcome in outcomes]
            by_models_method = totals.assign(**pd.DataFrame(rows)[["total", "method"]])
        notices.check_successes(
            model, by_models_method, requantified=inputs.changes_anything, added=bool(together)
        )
    return totals


def _unchanged_row(total: Total) -> dict[str, object]:
    """A row of the table of totals, at the model's own values."""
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


def _requantified_row(combinations: Combinations) -> dict[str, object]:
    """A row of the table of totals, with the total after the changes.

    `at_least` says that the true total is surely no lower than `after`. Raising a value leaves
    `after` too low, by the cut sets that were truncated. But a plain sum, an upper bound and a
    success dropped from a cut set each make it too high. So `at_least` needs a raised value and an
    exact total with all successes. Dependence or a floor makes a total inexact.
    """
    total, values_after = combinations.total, combinations.after
    if not combinations.changes.changes_anything:
        return _unchanged_row(total)
    # `values_after` is (events, 1). Without dependence or a floor, joint HEPs are plain products.
    independent = np.array_equal(combinations.joint_after, total.joint_heps(values_after)[:, 0])
    exact = total.method == EXACT and bool(combinations.model.keeps_successes) and independent
    raised = bool((values_after[:, 0] > total.values).any())
    at_least = exact and raised
    return _unchanged_row(total) | {"after": combinations.total_after(), "at_least": at_least}


def _events_with_new_heps(combinations: Combinations) -> dict[int, list[int]]:
    """By the code of each event with a new HEP, the events in the cut sets that take that HEP.

    They are the event itself and its twins, which `changes.followers` maps to their base.
    """
    takers = {code: [code] for code in combinations.changes.events}
    for twin, base in combinations.changes.followers.items():
        takers[base].append(twin)
    occurs = combinations.total.occurrences
    return {code: [each for each in codes if occurs[each]] for code, codes in takers.items()}


def _notices_of_new_heps(inputs: _Inputs, takers: Mapping[int, list[int]]) -> Iterator[Notice]:
    """Yields the notices that came with each new HEP, each about the events that take that HEP.

    `takers` has the codes of those events, by the code of the event that was given the HEP.
    """
    with_answered_level = {
        code for statement in inputs.answers.statements for code in statement.levels
    }
    for code, event in inputs.new.events.items():
        if names := [inputs.model.names[each] for each in takers[code]]:
            yield from (notice.about(*names) for notice in event.notices)
            # An answer takes the place of the task analysis's level, and so of the doubts about it.
            if event.dependence and with_answered_level.isdisjoint([code, *takers[code]]):
                yield from (notice.about(*names) for notice in event.dependence.doubts)


def _undocumented_events(ranking: pd.DataFrame) -> Iterator[Notice]:
    """Yields a note on each event in `ranking` that has no SPAR-H worksheet, or no uncertainty."""
    for column, notice in (
        ("has_worksheet", note("no_worksheet", "It has no SPAR-H worksheet.")),
        ("has_uncertainty", note("no_uncertainty", "It has no uncertainty.")),
    ):
        # NA means that the model's format cannot hold this, which is no fault of the event.
        is_lacking = ~ranking[column].fillna(True)
        yield from map(notice.about, ranking.event[is_lacking])
