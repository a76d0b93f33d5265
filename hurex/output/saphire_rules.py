"""Dependence and a joint floor as SAPHIRE's post-processing rules, with their new events.

A combination is the set of human failures in one cut set. A rule finds the cut sets with a
combination, and swaps its events for new ones whose HEPs include dependence. The floor is the least
joint HEP allowed. An event's code is its index in the model's `names`. A chain lists a
combination's events in the order in which they happen. Each is a `Link`: the event's code, its
level of dependence, and `hep(p)`, which turns an independent HEP p into THERP's conditional one.
`combinations.changes` holds the analyst's new HEPs and levels of dependence, and
`combinations.after[code, 0]` is an event's HEP after those changes, before dependence.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hurex.command_line import caution_text
from hurex.errors import DataError, HurexError, UsageError
from hurex.events import BasicEvent
from hurex.files import PathLike
from hurex.names import listed
from hurex.notices import Notice, note
from hurex.output import saphire
from hurex.psa.combinations import Combinations
from hurex.psa.requantification import Link
from hurex.psa.result import PsaResult
from hurex.sparh.dependence import floored

_MARK = "| Dependence between human failures, from hurex"
_NAME = re.compile(r"[^\s*+/~(),;|=]+", re.ASCII)
_EventKey = tuple[str, str]
"""A new event's name and context, which tell it from all others."""


class _Rule(NamedTuple):
    events: list[int]
    """The codes of a combination's events, which are the rule's condition."""
    replaced: dict[int, BasicEvent]
    """The new event that takes the place of each of some of them."""


def _chains(combinations: Combinations) -> list[list[Link]]:
    """One chain for each combination that may need a rule.

    First come the combinations in the cut sets that were quantified. Then come any others for which
    the analyst stated a dependence, since another end state of the model may have them.
    """
    chain_by_events = {
        frozenset(link.event for link in each.chain): each.chain for each in combinations.assessed
    }
    stated = combinations.changes.statements
    from_workbook, from_task_analysis = stated.answers, stated.links
    for statement in (*from_workbook, *from_task_analysis):
        events = frozenset(statement.order)
        if events not in chain_by_events:
            assessment = combinations.changes.assess(tuple(sorted(statement.order)))
            chain_by_events[events] = assessment.chain
    return list(chain_by_events.values())


def _rules(combinations: Combinations) -> Iterator[_Rule]:
    """A rule for each combination, the larger first, since a rule also matches any superset.

    A combination of several events gets a rule even if it replaces none. That marks it as
    independent, so that it can be kept from the rule of a smaller combination within it.
    """
    names = combinations.model.names
    for chain in sorted(_chains(combinations), key=len, reverse=True):
        events = sorted((link.event for link in chain), key=names.__getitem__)
        heps = [link.hep(combinations.after[link.event, 0]) for link in chain]
        replaced = dict(_dependent_events(combinations, chain, heps))
        replaced |= _floored_events(combinations, chain, heps, combinations.label(events))
        if replaced or len(events) > 1:
            yield _Rule(events, replaced)


def _dependent_events(
    combinations: Combinations, chain: list[Link], heps: list[float]
) -> Iterator[tuple[int, BasicEvent]]:
    """Yields (code, new event) for each failure whose conditional HEP differs from the PSA's.

    `heps` are the conditional HEPs, one for each link of `chain`. The PSA's value is the one that
    the event has once the new HEPs are loaded.
    """
    for (code, dependence, _), hep in zip(chain, heps, strict=True):
        hep_in_psa = combinations.changes.hep_after(code, combinations.after[code, 0])
        if not math.isclose(hep, hep_in_psa):
            name, level = combinations.model.names[code], dependence.level
            label = f"{name} with {level} dependence on an earlier failure"
            new_name = f"{name}-DEP-{level[0].upper()}"
            yield code, BasicEvent(name=new_name, label=label, mean=hep, beta=None, method="")


def _floored_events(
    combinations: Combinations, chain: list[Link], heps: list[float], context: str
) -> Iterator[tuple[int, BasicEvent]]:
    """Yields (code, new event) to raise the product of the conditional `heps` to the floor.

    `heps` has one for each link of `chain`. The target is never above the rarest event's value in
    the PSA. The last event is raised first, and an earlier one only if the later ones have reached
    1. `context` names the combination, so that its new events get names of their own.
    """
    if not all(heps):  # an event with a HEP of 0 never fails, so no floor applies
        return
    # Each event's HEP with only the dependence that the model itself gives it.
    heps_in_psa = (
        Link(code, share=combinations.changes.share_in_model(code)).hep(combinations.after[code, 0])
        for code, _, _ in chain
    )
    joint = float(floored(math.prod(heps), min(heps_in_psa, default=1), combinations.floor))
    factor_left = joint / math.prod(heps)
    for link, hep in reversed(list(zip(chain, heps, strict=True))):
        if factor_left > 1 + 1e-9 and hep < 1:
            raised = min(hep * factor_left, 1)
            factor_left *= hep / raised
            name = combinations.model.names[link.event]
            label = f"{name} with dependence, for a joint HEP of {joint:.1E}"
            event = BasicEvent(
                name=f"{name}-DEP", label=label, mean=raised, beta=None, method="", context=context
            )
            yield link.event, event


def _twins(combinations: Combinations) -> dict[str, BasicEvent]:
    """The model's own dependent events whose HEPs change, by name and with their new values.

    Such a twin stands in for a base event after an earlier failure, so it changes when the base
    gets a new HEP. A twin is left out if its level of dependence, and so its value, is unknown.
    """
    model, changes = combinations.model, combinations.changes
    return {
        model.names[code]: BasicEvent(
            name=model.names[code],
            label=model.events.description[code],
            mean=hep,
            beta=None,
            method="",
        )
        for code in changes.followers
        if not math.isnan(hep := changes.hep_after(code, combinations.after[code, 0]))
    }


def _export_names(rules: list[_Rule], model_names: list[str]) -> dict[_EventKey, str]:
    """SAPHIRE's name for each event that the rules add. No name is one that the model has."""
    events = {(e.name, e.context): e for rule in rules for e in rule.replaced.values()}
    # `event_names` appends a digest of an event's context to its name. An event whose name the
    # model has is therefore given a context. `named_by_user` keeps the names as they are otherwise.
    distinct = [
        replace(event, context=event.context or "new") if event.name in model_names else event
        for event in events.values()
    ]
    return dict(zip(events, saphire.event_names(distinct, named_by_user=True), strict=True))


def _rule_lines(
    all_rules: list[_Rule], names: list[str], export_names: Mapping[_EventKey, str]
) -> list[str]:
    """The rules as one if-elseif statement, with a branch for each rule that replaces an event.

    `names` are the model's event names by code, and `export_names` those of the new events. In
    SAPHIRE's syntax, * is and, + is or, and ~ is not.
    """
    lines = list[str]()
    independent = [set(rule.events) for rule in all_rules if not rule.replaced]
    for rule in (rule for rule in all_rules if rule.replaced):
        events, condition = set(rule.events), [names[code] for code in rule.events]
        # A larger combination that was found independent must not take this rule.
        supersets = [larger for larger in independent if larger > events]
        for larger in supersets:
            extra = sorted(larger - events)
            absent = " + ".join(f"~{names[code]}" for code in extra)
            condition.append(f"({absent})" if len(extra) > 1 else absent)
        lines.append(f"{'elseif' if lines else 'if'} {' * '.join(condition)} then")
        for code, event in rule.replaced.items():
            lines.append(f"   DeleteEvent = {names[code]};")
            lines.append(f"   AddEvent = {export_names[event.name, event.context]};")
        lines.append("")
    return [*lines, "endif"] if lines else []


def _doubt_comments(result: PsaResult) -> Iterator[str]:
    """The warnings about the result's figures, as comment lines of a file of rules."""
    for doubt in result.doubts:
        text = saphire.ascii_line(f"CAUTION: {caution_text([doubt])}")
        yield from (f"| {line}" for line in textwrap.wrap(text, 98, break_on_hyphens=False))


def _refuse_overwriting(path: Path) -> None:
    """Refuses to replace the .FAY file at `path`, or the .BEI and .BED files beside it.

    A model's own files have the same endings. Only rules that hurex wrote earlier are replaced.
    """
    if path.is_file() and _MARK.encode() in path.read_bytes():
        return
    for file in (path, path.with_suffix(".BEI"), path.with_suffix(".BED")):
        if file.exists():
            raise HurexError(f"{file} already exists and was left as it is. Choose a new name.")


def write(result: PsaResult, path: PathLike) -> list[Notice]:
    """Writes the rules as .FAY and their events as .BEI and .BED. Returns notices on their use."""
    path, combinations, names = Path(path), result.require_combinations(), result.model.names
    if path.suffix.lower() != ".fay":
        raise UsageError(f"The name for the rules must end in .FAY; {path} does not.")
    rules = list(_rules(combinations))
    twins = _twins(combinations)  # the model's own dependent events that get new values
    if not (twins or any(rule.replaced for rule in rules)):
        raise DataError("No joint HEP changes, so there are no rules. Give answers, or a floor.")
    used = sorted({names[code] for rule in rules for code in rule.events})
    if invalid := [name for name in used if not (name.isascii() and _NAME.fullmatch(name))]:
        raise DataError(f"A rule cannot name {listed(invalid, 4)}. Rename those in the model.")
    _refuse_overwriting(path)

    export_names, project = _export_names(rules, names), saphire.project_name(result.model.name)
    header = [f"{project}=", _MARK, *_doubt_comments(result), "|"]
    saphire.write_lines(path, [*header, *_rule_lines(rules, names, export_names)])
    _write_new_events(result, rules, twins, export_names, path)
    return [*result.doubts, *_notices_on_use(result, path)]


def _write_new_events(
    result: PsaResult,
    rules: list[_Rule],
    twins: Mapping[str, BasicEvent],
    export_names: Mapping[_EventKey, str],
    path: Path,
) -> None:
    """Writes the events that the rules add as .BEI and .BED files, beside the rules at `path`.

    `twins` are the model's own dependent events that get new values, and are written too. Each
    event's description carries the warnings about the model's event that it replaces.
    """
    names, project = result.model.names, saphire.project_name(result.model.name)
    # Each is (its name in the files, the name of the model's event, the new event).
    new_events = [
        (export_names[event.name, event.context], names[code], event)
        for rule in rules
        for code, event in rule.replaced.items()
    ]
    new_events += [(name, name, event) for name, event in twins.items()]
    mark = "SYNTHETIC: " if result.synthetic else ""
    events, descriptions = {}, {}
    for name, model_name, event in new_events:
        caution = caution_text(result.doubts_about(model_name))
        events[name], descriptions[name] = event, mark + saphire.cautioned(event.label, caution)
    for suffix, lines in saphire.event_files(events, descriptions, project).items():
        saphire.write_lines(path.with_suffix(suffix), lines)


def _notices_on_use(result: PsaResult, path: Path) -> Iterator[Notice]:
    """Notes on how to load the rules at `path` into SAPHIRE, and on what they cover."""
    yield note(
        "rules_untested",
        "SAPHIRE itself has not read these rules. Load {stem}.BEI and .BED, then paste the rules "
        "after your own: loading the .FAY file may replace those. The new events have no "
        "uncertainty.",
        stem=path.stem,
    )
    yield note(
        "rules_scope",
        "The rules are for what you stated, and for the combinations of {outcomes}. Another "
        "combination takes only the first rule that fits it.",
        outcomes=result.subject,
    )
    if result.new_events:
        yield note("rules_need_new_heps", "The rules rest on the new HEPs, so load those too.")
