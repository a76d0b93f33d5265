"""Outcomes of a task performance, and which of them count for each error mode.

EOO is an error of omission, and EOC one of commission, which may be of one of the `EOC_KINDS`. As
an outcome, ANY is an error whose mode was not recorded. As a mode, it takes in every error.
"""

from __future__ import annotations

from typing import NamedTuple

from hurex.names import key, pick

SUCCESS = "success"
EOO, EOC, ANY, TIMING = "EOO", "EOC", "ANY", "timing"
EOC_KINDS = ("WDEV", "WDIR", "WQTY")
OUTCOMES = (SUCCESS, EOO, EOC, *EOC_KINDS, TIMING, ANY)
MODES = (EOO, EOC, ANY)
DETAILED_MODES = (*MODES, *EOC_KINDS, TIMING)
"""The modes that can be counted and listed, though not all can be modelled."""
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
    """The outcomes that count as errors of one mode, and those that count as its opportunities."""

    errors: frozenset[str]
    opportunities: frozenset[str]


def rule(mode: str) -> Rule:
    """The opportunity rule for an error mode (Kim et al. 2016, eq. 2).

    An omitted task cannot be done wrongly. So only successes and commissions are opportunities for
    a commission, while every performance is one for the other modes.
    """
    everything = frozenset(OUTCOMES)
    commissions = frozenset({EOC, *EOC_KINDS})
    attempts = commissions | {SUCCESS}
    if mode == EOC:
        return Rule(commissions, attempts)
    if mode in EOC_KINDS:
        return Rule(frozenset({mode}), attempts)
    if mode == UNSPECIFIED:
        return Rule(frozenset({EOC}), attempts)
    if mode == ANY:
        return Rule(everything - {SUCCESS}, everything)
    return Rule(frozenset({mode}), everything)


def find_outcome(text: str) -> str | None:
    """The outcome that a text such as "eoo" or "wrong device" names, if any."""
    return _SPELLINGS.get(key(text))


def pick_mode(text: str | None, choices: tuple[str, ...] = MODES) -> str | None:
    """The error mode that a user's text names; None for None.

    Raises:
        UsageError: It names none of the `choices`.
    """
    return None if text is None else pick(find_outcome(text) or text, choices, "error mode")
