"""Notices on a PSA's total, which is the frequency or probability of an outcome's cut sets.

A table `totals` has a row for each outcome: hurex's `total`, the `method` by which it added up the
cut sets, and the total that the PSA tool `stated`, or NaN. SCRAM is such a tool. Its minimal cut
sets lack the successes of its logic, which `model.keeps_successes` then shows as False.

An event's code is its index in the model. A combination is the set of human failures in a cut set.
`combinations.changes` holds the new HEPs, in `events` by code, and the `statements` on dependence.
Those are the analyst's answers on combinations, and the links of a task analysis, each of which
makes one event depend on another. A conditional event has dependence in its model value already. It
is a twin if it stands in for a base event, as HFE-B-DEP does for HFE-B.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from hurex.errors import DataError
from hurex.names import listed
from hurex.notices import Notice, doubt, note, routine
from hurex.psa.combinations import Combinations
from hurex.psa.conditional import can_include
from hurex.psa.model import EXACT, SEQUENCE, SUM, Model
from hurex.psa.requantification import Assessment
from hurex.psa.statements import ANSWERED, FROM_ANALYSIS
from hurex.psa.total import Total

NOTICEABLE = 0.02
"""The relative difference between two totals above which it is pointed out."""
_SCRAM_ROUNDING = 2e-5
"""SCRAM states six digits."""
_TOLERABLE_EXCESS = 0.01
"""The share of a total that may come from dropped successes before the total is refused."""
_PRIME_IMPLICANTS = "Run SCRAM again with --prime-implicants, which keeps them."


def truncation(requantified: bool) -> Notice:
    """The notice that truncation may have left out cut sets that a raised HEP would bring in.

    If the model was not `requantified` with changes, only a risk achievement worth raises a HEP.
    """
    if requantified:
        return note(
            "truncated_before_change",
            "The cut sets were truncated at the model's own values. So some that a raised HEP "
            "would bring in may be missing, also from a risk achievement worth. Solve the model "
            "again to confirm it.",
        )
    return routine(
        "truncated_cut_sets",
        "The cut sets were truncated at the model's own values. So a risk achievement worth may "
        "lack some that a raised HEP would bring in. Solve the model again to confirm it.",
    )


def _with_dropped_successes(model: Model, totals: pd.DataFrame) -> pd.DataFrame:
    """The rows of `totals` in which an exact total from minimal cut sets exceeds SCRAM's own."""
    if model.keeps_successes is not False or model.method != EXACT:
        return totals[:0]
    too_high = totals.total > totals.stated * (1 + _SCRAM_ROUNDING)
    return totals[(totals.method == EXACT) & too_high]


def check_successes(model: Model, totals: pd.DataFrame, requantified: bool, added: bool) -> None:
    """Refuses totals that are too high because SCRAM dropped the successes from their cut sets.

    A dropped success counts as 1. If the outcomes are `requantified` with changes, any excess over
    SCRAM's total is refused. If they are to be `added` up, an excess over `_TOLERABLE_EXCESS` is,
    and so are sequences that add up to over 1. `totals` must be by the model's own method.
    """
    dropped = _with_dropped_successes(model, totals)
    far_off = (dropped.total - dropped.stated).sum() > _TOLERABLE_EXCESS * totals.total.sum()
    impossible = (totals.kind == SEQUENCE).all() and totals.total.sum() > 1 + _SCRAM_ROUNDING
    impossible &= model.keeps_successes is False
    if (requantified and len(dropped)) or (added and (far_off or impossible)):
        raise DataError(
            "This report has minimal cut sets, by its header, so SCRAM dropped the successes from "
            f"{listed((dropped if len(dropped) else totals).name, 4)}. The total would be too "
            f"high. {_PRIME_IMPLICANTS}"
        )


def on_method(total: Total, summed: Combinations, bounded: Combinations) -> Iterator[Notice]:
    """Says so if the sum of the cut sets exceeds their upper bound, before or after the changes.

    `summed` and `bounded` have the same cut sets as `total`, added up by those two methods. A total
    comes as an array of one value. `plain_sum` is not capped at 1; with no arguments it is at the
    model's own values.
    """
    if total.method == EXACT:
        return
    (sum_before,), (bound_before,) = summed.total.plain_sum(), bounded.total()
    (sum_after,) = summed.total.plain_sum(summed.changes.cases(), summed.joint)
    comparisons = [("Their sum", sum_before, bound_before)]
    if sum_after != sum_before:
        comparisons.append(("After the change, their sum", sum_after, bounded.total_after()))
    for which, plain_sum, bound in comparisons:
        if plain_sum > bound * (1 + NOTICEABLE):
            capped = total.method == SUM and not total.is_frequency and plain_sum > 1
            yield note(
                "cut_set_method_matters",
                "Some cut sets are so likely that the method matters. {which} is {sum:.3E}, and "
                "the minimal-cut upper bound for each initiator gives {bound:.3E}. This is the "
                "{method}{cap}; {option.method} chooses.",
                which=which,
                sum=plain_sum,
                bound=bound,
                method=total.method,
                cap=", capped at 1" if capped else "",
            )


def _beside_stated(totals: pd.DataFrame) -> list[str]:
    """For each outcome, its name and then hurex's total "for" the one that the tool stated."""
    return [f"{row.name}, {row.total:.3E} for {row.stated:.3E}" for row in totals.itertuples()]


def on_totals(model: Model, totals: pd.DataFrame, method: str | None) -> Iterator[Notice]:
    """Yields doubts on why the totals differ from those that the model's own tool states.

    `method` is the one that the user chose for adding up cut sets, or None for the model's own.
    """
    exact_was_wanted = (method or model.method) == EXACT
    bounded = totals[(totals.method != EXACT) & exact_was_wanted]
    if len(bounded):
        yield doubt(
            "bound_for_exact_total",
            "With too many events or cut sets for an exact total, hurex gives its own minimal-cut "
            "upper bound: {totals:list:4}.",
            totals=_beside_stated(bounded.dropna(subset="stated")) or list(bounded.name),
        )
    if len(dropped := _with_dropped_successes(model, totals)):
        yield doubt(
            "successes_dropped",
            "This report has minimal cut sets, by its header, so SCRAM dropped the successes. That "
            "makes these totals higher than its own: {totals:list:4}. {cure}",
            totals=_beside_stated(dropped),
            cure=_PRIME_IMPLICANTS,
        )
    unexplained = totals.drop([*bounded.index, *dropped.index])
    differing = unexplained[
        (unexplained.total - unexplained.stated).abs() > NOTICEABLE * unexplained.stated
    ]
    if model.order_limit and len(lower := differing[differing.total < differing.stated]):
        differing = differing.drop(lower.index)
        yield doubt(
            "order_limit",
            "SCRAM's order limit dropped the cut sets with over {limit} events. That makes these "
            "totals lower than its own: {totals:list:4}. Raise its --limit-order.",
            limit=model.order_limit,
            totals=_beside_stated(lower),
        )
    if len(differing):
        yield doubt(
            "stated_total_differs",
            "These totals differ from those of the model's tool: {totals:list:4}. {cause}",
            totals=_beside_stated(differing),
            cause="It adds them up by another method."
            if method not in (None, model.method)
            else "The model may have been changed since it was solved.",
        )


def on_initiators(model: Model, total: Total) -> Iterator[Notice]:
    """Says so if some cut sets of a frequency have no initiating event, or several."""
    is_initiator = model.frequency[total.cut_sets.events]
    initiators = total.cut_sets.keep_terms(is_initiator).sizes  # How many each cut set has.
    if total.is_frequency and (initiators != 1).any():
        yield doubt(
            "initiators_not_one",
            "Check the initiators: {none:plural:cut set} with none and {several:,} with several "
            "are added to the frequency as they are.",
            none=int((initiators == 0).sum()),
            several=int((initiators > 1).sum()),
        )


def on_new_values(combinations: Combinations, changes_table: pd.DataFrame) -> Iterator[Notice]:
    """Yields notices on which events the new HEPs reach or miss, and on what those HEPs lack.

    `changes_table` has a row for each `event` with a new HEP, and the number of its `cut_sets`.
    """
    changes, model = combinations.changes, combinations.model
    names, new_events, cut_set_count = model.names, changes.events, combinations.total.occurrences
    if unused := list(changes_table.event[changes_table.cut_sets == 0]):
        yield note(
            "new_values_unused",
            "In none of these cut sets, so their new values do nothing: {events:list:6}.",
            events=unused,
        )
    # `derived` has the events that are the total of a fault tree, each with the trees read for it.
    if unsolved := [
        names[c] for c, trees in model.derived.items() if cut_set_count[c] and not trees
    ]:
        yield doubt(
            "fault_trees_missing",
            "The model has no cut sets for the fault trees behind {events:list:4}, so no HEP "
            "within those is ranked or changed. Export its .FTC file too.",
            events=unsolved,
        )
    # `followers` has the base of each twin that takes over its base's new HEP.
    if twins := [
        f"{names[twin]} ({names[base]})"
        for twin, base in changes.followers.items()
        if cut_set_count[twin]
    ]:
        yield note(
            "twins_follow",
            "These dependent events follow the new HEP of their base event: {events:list:6}.",
            events=twins,
        )
    if unchanged := list(_unchanged_substitutes(combinations)):
        yield doubt(
            "substitutes_unchanged",
            "A rule puts these in a changed event's place, and they stay: {events:list:6}.",
            events=unchanged,
        )
    # A twin (a conditional event with `bases`) whose new HEP states no dependence must include some
    # in that HEP. `can_include` tests whether it is high enough for THERP's level "low".
    if too_low := [
        names[code]
        for code, event in new_events.items()
        if code in changes.conditional and changes.conditional[code].bases
        if not (event.dependence or can_include(event.mean))
    ]:
        yield doubt(
            "new_value_lacks_dependence",
            "The model has these as dependent failures, so the new values must be too: "
            "{events:list:6}.",
            events=too_low,
        )
    if constant := [e.name for e in new_events.values() if not e.distribution and e.mean < 1]:
        yield note(
            "new_values_constant",
            "Given with no uncertainty, so they add nothing to the spread: {events:list:6}.",
            events=constant,
        )


def _unchanged_substitutes(combinations: Combinations) -> Iterator[str]:
    """Yields "A (B)" where a rule of the model puts A in place of B, and only B has a new HEP.

    A conditional A is left out, since a twin follows its base's new HEP.
    """
    changes, model = combinations.changes, combinations.model
    for rule in model.substitutions:
        added = model.code(rule.added)
        if added is None or not combinations.total.occurrences[added]:
            continue
        if added not in changes.events and added not in changes.conditional:
            for name in rule.deleted:
                if model.code(name) in changes.events:
                    yield f"{rule.added} ({name})"


def on_dependence(combinations: Combinations) -> Iterator[Notice]:
    """Yields notices where the applied dependence is not simply what the analyst stated."""
    if not combinations.changes.statements:
        return
    # How the dependence was settled in each combination of two or more failures.
    assessed = [combinations.assessed[index] for index in combinations.members]
    yield from _on_levels_set_aside(assessed, combinations.model.names)
    yield from _on_unanswered(assessed)
    yield from _on_levels_raised(assessed, combinations.model.names)
    yield from _on_unused_statements(combinations)
    yield from _on_joint_above_rarest(combinations)


def _on_levels_set_aside(assessed: list[Assessment], names: list[str]) -> Iterator[Notice]:
    """Yields notes where a stated level of dependence gave way to the model's, or to an answer.

    `assessed` has an entry for each combination, and `names` the events' names by code. Its
    `spared` events were given a level, but their values include dependence already. Its `unsettled`
    events keep the model's higher level, which may be on another of the failures. It is `overruled`
    if an answer replaced the task analysis's level.
    """
    if spared := sorted({code for assessment in assessed for code in assessment.spared}):
        yield note(
            "already_dependent",
            "Not raised again, as the model has their dependence already: {events:list:6}. If it "
            "has not, set already_dependent to no.",
            events=[names[code] for code in spared],
        )
    if unsettled := sorted({code for assessment in assessed for code in assessment.unsettled}):
        yield note(
            "model_level_stands",
            "Beside a third failure, the model's higher level stands for {events:list:6}, since "
            "no rule says which failure it is on. To settle that, answer those combinations.",
            events=[names[code] for code in unsettled],
        )
    if overruled := sum(assessment.overruled for assessment in assessed):
        yield note(
            "answer_overrules_analysis",
            "For {combinations:plural:combination}, your answer takes the place of another level "
            "in the task analysis.",
            combinations=overruled,
        )


def _on_unanswered(assessed: list[Assessment]) -> Iterator[Notice]:
    """Yields a doubt if the dependence in some combinations is not stated in full."""

    def is_stated_in_full(assessment: Assessment) -> bool:
        """Whether it has a complete answer, or is a pair that a task analysis's link covers."""
        is_pair = len(assessment.chain) == 2
        return assessment.basis == ANSWERED or (assessment.basis == FROM_ANALYSIS and is_pair)

    if unanswered := sum(not is_stated_in_full(assessment) for assessment in assessed):
        yield doubt(
            "combinations_unanswered",
            "{unanswered:,} of {combinations:plural:combination} lack some answers on dependence. "
            "Their events stay independent, but for what is stated of some of them together.",
            unanswered=unanswered,
            combinations=len(assessed),
        )


def _on_levels_raised(assessed: list[Assessment], names: list[str]) -> Iterator[Notice]:
    """Yields a note on the events whose level of dependence was raised for coming third or later.

    An assessment's `chain` has one combination's failures in order. `names` is by event code.
    """
    failures = [failure for assessment in assessed for failure in assessment.chain]
    if raised := {names[f.event] for f in failures if f.dependence.reason.startswith("raised")}:
        yield note(
            "answered_level_raised",
            "SPAR-H asks at least moderate of a third failure, and high of a later one. So your "
            "level was raised for {events:list:6}.",
            events=sorted(raised),
        )


def _on_joint_above_rarest(combinations: Combinations) -> Iterator[Notice]:
    """Yields a remark if, after the changes, some joint HEP exceeds its rarest event's HEP.

    That HEP is the joint HEP under `completely_dependent`. Only combinations of two or more
    failures, whose indices are the keys of `members`, are counted.
    """
    total, values_after = combinations.total, combinations.after
    rarest = total.joint_heps(values_after, combinations.completely_dependent)[:, 0]
    is_above = combinations.joint_after > rarest * (1 + 1e-9)
    if above := int(is_above[list(combinations.members)].sum()):
        yield routine(
            "joint_hep_above_rarest",
            "THERP's formula puts the joint HEP of {combinations:plural:combination} above that "
            "of its rarest event. That is customary, and cautious.",
            combinations=above,
        )


def _on_unused_statements(combinations: Combinations) -> Iterator[Notice]:
    """Yields notes on the answers, and the links above level zero, that apply to no cut set.

    A statement is known by its `order`, the codes of its events as they happen. `statements.used`
    has the order of each one that applied to some cut set. A dependence's `share` is the a of
    a + (1 - a) p, which is 0 at level zero.
    """
    statements, names = combinations.changes.statements, combinations.model.names
    if unused := sum(answer.order not in statements.used for answer in statements.answers):
        yield note(
            "answers_unused",
            "Not in these cut sets: {combinations:plural:answered combination}.",
            combinations=unused,
        )
    if pairs := [
        f"{names[later]} on {names[earlier]}"
        for (earlier, later), dependence_of, _ in statements.links
        if dependence_of[later].share > 0 and (earlier, later) not in statements.used
    ]:
        yield note(
            "dependence_unused",
            "No cut set has both events, so this has no effect: {pairs:list:6}.",
            pairs=pairs,
        )
