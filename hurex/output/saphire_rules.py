"""Dependence and a joint floor as SAPHIRE's post-processing rules, with their new events."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hurex.errors import DataError, HurexError, UsageError
from hurex.events import BasicEvent
from hurex.files import PathLike
from hurex.names import listed
from hurex.output import saphire
from hurex.psa.combinations import Combinations
from hurex.psa.requantification import Link
from hurex.psa.result import PsaResult
from hurex.sparh.dependence import floored

_MARK = "| Dependence between human failures, from hurex"
_NAME = re.compile(r"[^\s*+/~(),;|=]+", re.ASCII)


class _Rule(NamedTuple):
    events: list[int]
    replaced: dict[int, BasicEvent]


def _chains(found: Combinations) -> list[list[Link]]:
    """Those of these cut sets, and all that were stated, which other outcomes may have."""
    statements = found.changes.statements
    own = {frozenset(link.event for link in each.chain): each.chain for each in found.assessed}
    for order, *_ in (*statements.answers, *statements.links):
        if frozenset(order) not in own:
            own[frozenset(order)] = found.changes.assess(tuple(sorted(order))).chain
    return list(own.values())


def _rules(found: Combinations) -> Iterator[_Rule]:
    """The larger combinations come first, since a rule also matches whatever contains its own."""
    names, p = found.model.names, found.after[:, 0]
    for chain in sorted(_chains(found), key=len, reverse=True):
        events, replaced = sorted((link.event for link in chain), key=names.__getitem__), {}
        heps = [link.hep(p[link.event]) for link in chain]
        for (code, level, _), hep in zip(chain, heps, strict=True):
            if not math.isclose(hep, found.changes.hep_after(code, p[code])):
                label = f"{names[code]} with {level.level} dependence on an earlier failure"
                name = f"{names[code]}-DEP-{level.level[0].upper()}"
                replaced[code] = BasicEvent(name, label, hep, None, "")
        # The floor goes on the last event, and on earlier ones as far as that would pass 1.
        own = (Link(c, share=found.changes.share_in_model(c)).hep(p[c]) for c in events)
        joint = float(floored(math.prod(heps), min(own, default=1), found.floor))
        short = joint / math.prod(heps) if all(heps) else 1.0
        for (code, *_), hep in reversed(list(zip(chain, heps, strict=True))):
            if short > 1 + 1e-9 and hep < 1:
                raised = min(hep * short, 1)
                short *= hep / raised
                label = f"{names[code]} with dependence, for a joint HEP of {joint:.1E}"
                name, context = f"{names[code]}-DEP", found.label(events)
                replaced[code] = BasicEvent(name, label, raised, None, "", context=context)
        if replaced or len(events) > 1:
            yield _Rule(events, replaced)


def _twins(found: Combinations) -> dict[str, BasicEvent]:
    """The model's own dependent events, at the values to which they follow their base events."""
    model, changes = found.model, found.changes
    return {
        model.names[code]: BasicEvent(
            model.names[code], model.events.description[code], hep, None, ""
        )
        for code in changes.followers
        if not math.isnan(hep := changes.hep_after(code, found.after[code, 0]))
    }


def _named(rules: list[_Rule], taken: list[str]) -> dict[tuple[str, str], tuple[str, BasicEvent]]:
    """By their name and context. None takes the name of one of the model's events."""
    events = {(e.name, e.context): e for rule in rules for e in rule.replaced.values()}
    own = [
        replace(e, context=e.context or "new") if e.name in taken else e for e in events.values()
    ]
    return dict(
        zip(
            events, zip(saphire.event_names(own, named_by_user=True), own, strict=True), strict=True
        )
    )


def write(result: PsaResult, path: PathLike) -> list[str]:
    path, found, names = Path(path), result.chosen(), result.model.names
    if path.suffix.lower() != ".fay":
        raise UsageError(f"The name for the rules must end in .FAY; {path} does not.")
    every, twins = list(_rules(found)), _twins(found)
    if not ((rules := [rule for rule in every if rule.replaced]) or twins):
        raise DataError("No joint HEP changes, so there are no rules. Give answers, or a floor.")
    used = sorted({names[code] for rule in every for code in rule.events})
    if unfit := [name for name in used if not (name.isascii() and _NAME.fullmatch(name))]:
        raise DataError(f"A rule cannot name {listed(unfit, 4)}. Rename those in the model.")
    # The files of a model's own export have these very endings.
    ours = path.is_file() and _MARK.encode() in path.read_bytes()
    for each in (path, path.with_suffix(".BEI"), path.with_suffix(".BED")):
        if each.exists() and not ours:
            raise HurexError(f"{each} already exists and was left as it is. Choose a new name.")

    named, project = _named(rules, names), saphire.project_name(result.model.name)
    lines = [f"{project}=", _MARK, "|"]
    unchanged = [set(rule.events) for rule in every if not rule.replaced]
    for rule in rules:
        # A larger combination that was found independent must not take this rule.
        own_events, condition = set(rule.events), [names[code] for code in rule.events]
        larger = (each for each in unchanged if each > own_events)
        for extra in (sorted(each - own_events) for each in larger):
            absent = " + ".join(f"~{names[code]}" for code in extra)
            condition.append(f"({absent})" if len(extra) > 1 else absent)
        lines.append(f"{'if' if rule is rules[0] else 'elseif'} {' * '.join(condition)} then")
        for code, event in rule.replaced.items():
            lines.append(f"   DeleteEvent = {names[code]};")
            lines.append(f"   AddEvent = {named[event.name, event.context][0]};")
        lines.append("")
    saphire.write_lines(path, [*lines, "endif"] if rules else lines)
    mark = "SYNTHETIC: " if result.synthetic else ""
    events = dict(named.values()) | twins
    descriptions = {name: mark + event.label for name, event in events.items()}
    for suffix, own in saphire.event_files(events, descriptions, project).items():
        saphire.write_lines(path.with_suffix(suffix), own)
    notices = [
        f"SAPHIRE itself has not read these rules. Load {path.stem}.BEI and .BED, then paste the "
        "rules after your own: loading the .FAY file may replace those. The new events have no "
        "uncertainty.",
        f"The rules are for what you stated, and for the combinations of {result.subject}. Another "
        "combination takes only the first rule that fits it.",
    ]
    if result.new_events:
        notices.append("The rules rest on the new HEPs, so load those too.")
    return notices
