"""Outcomes of a task performance, and which of them count for each error mode."""

from __future__ import annotations

from typing import NamedTuple

from hurex.names import key, pick

SUCCESS = "success"
EOO, EOC, ANY, TIMING = "EOO", "EOC", "ANY", "timing"
EOC_KINDS = ("WDEV", "WDIR", "WQTY")
OUTCOMES = (SUCCESS, EOO, EOC, *EOC_KINDS, TIMING, ANY)
MODES = (EOO, EOC, ANY)
DETAILED_MODES = (*MODES, *EOC_KINDS, TIMING)
"""Those that can be counted and listed, though not all can be modelled."""
UNSPECIFIED = "unspecified"
"""The errors of commission whose kind was not given."""
MEANINGS = {
    SUCCESS: "done well",
    EOO: "omitted",
    EOC: "done wrongly",
    "WDEV": "wrong device",
    "WDIR": "wrong direction",
    "WQTY": "wrong quantity",
    ANY: "an error",
    TIMING: "mistimed",
}

_SPELLINGS = {key(outcome): outcome for outcome in OUTCOMES} | {
    "error": ANY,
    "omission": EOO,
    "errorofomission": EOO,
    "commission": EOC,
    "errorofcommission": EOC,
    "wrongdevice": "WDEV",
    "wrongdirection": "WDIR",
    "wrongquantity": "WQTY",
    "timingerror": TIMING,
}


class Rule(NamedTuple):
    errors: frozenset[str]
    opportunities: frozenset[str]


def rule(mode: str) -> Rule:
    """The opportunity rule (Kim et al. 2016, eq. 2): an omitted task cannot be done wrongly."""
    everything = frozenset(OUTCOMES)
    commissions = frozenset({EOC, *EOC_KINDS})
    if mode in (*commissions, UNSPECIFIED):
        errors = commissions if mode == EOC else frozenset({EOC if mode == UNSPECIFIED else mode})
        return Rule(errors, commissions | {SUCCESS})
    return Rule(everything - {SUCCESS} if mode == ANY else frozenset({mode}), everything)


def find_outcome(text: str) -> str | None:
    return _SPELLINGS.get(key(text))


def pick_mode(text: str | None, choices: tuple[str, ...] = MODES) -> str | None:
    return None if text is None else pick(find_outcome(text) or text, choices, "error mode")
