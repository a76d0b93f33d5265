"""Dependence of one human failure on the one before it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hurex.errors import UsageError
from hurex.names import key, listed, pick
from hurex.stats.dependence.therp import DIVISORS

CONDITIONS = {
    "crew": ("same", "different"),
    "time": ("close", "not-close"),
    "location": ("same", "different"),
    "cues": ("none", "new"),
}
_CUES = {"no": "none", "nonew": "none", "same": "none", "yes": "new", "additional": "new"}


@dataclass(frozen=True)
class Dependence:
    """One of THERP's five levels of dependence, from zero to complete."""

    level: str = "zero"
    reason: str = ""
    """The conditions or the rule that gave the level, in words."""

    @property
    def share(self) -> float:
        """The part of the conditional HEP that does not depend on the event's own HEP p.

        It is the a of THERP's formula, written as a + (1 - a) p. No conditional HEP is less.
        """
        return 1 / DIVISORS[self.level] if DIVISORS[self.level] else 0.0

    def apply(self, p: ArrayLike) -> np.ndarray:
        """The HEP given the earlier failure, for an event whose independent HEP is `p`.

        It is (1 + (k - 1) p) / k, with k = 20, 7, 2 or 1 from low to complete. Zero (k = 0) leaves
        p.
        """
        k, p = DIVISORS[self.level], np.asarray(p)
        return np.maximum((1 + (k - 1) * p) / k, p) if k else p

    def arithmetic(self, p: str) -> str:
        """The formula of `apply` as text, with `p` written in it."""
        k = DIVISORS[self.level]
        simplified = {0: p, 1: "1", 2: f"(1 + {p}) / 2"}
        return simplified.get(k, f"(1 + {k - 1} × {p}) / {k}")


def floored(joint: ArrayLike, rarest: ArrayLike, floor: float) -> np.ndarray:
    """The joint HEP of several events, raised to `floor`.

    `rarest` is the lowest of the events' own HEPs. The floor is held to that, since all the events
    together cannot be likelier than one of them.
    """
    return np.asarray(np.maximum(joint, np.minimum(rarest, floor)))


def _from_conditions(crew: str, time: str, location: str, cues: str) -> str:
    """The level that SPAR-H's dependence table gives for the four conditions."""
    if crew == "different":
        return "moderate" if time == "close" else "low"
    if time == "close":
        return "complete" if location == "same" else "high"
    if location == "same":
        return "moderate" if cues == "new" else "high"
    return "low" if cues == "new" else "moderate"


def _read_conditions(stated: Mapping[str, str]) -> dict[str, str]:
    """A user's four conditions, spelt as in `CONDITIONS`. Raises `UsageError` if one is faulty."""
    named = {pick(name, CONDITIONS, "condition"): str(value) for name, value in stated.items()}
    if absent := [name for name in CONDITIONS if name not in named]:
        raise UsageError(f"Dependence needs all four conditions. Add: {listed(absent)}.")
    named["cues"] = _CUES.get(key(named["cues"]), named["cues"])
    return {n: pick(named[n], options, f"value of {n}") for n, options in CONDITIONS.items()}


def assess(stated: str | Mapping[str, str] | None, sequence: int | None = None) -> Dependence:
    """The dependence from a level's name or from all four conditions; zero if neither is `stated`.

    `sequence` is the event's position in its sequence, from 1. As in SPAR-H, the third failure is
    at least moderately dependent, and later ones highly.
    """
    level, reason = "zero", ""
    if isinstance(stated, str):
        level = pick(stated, DIVISORS, "level of dependence")
    elif stated:
        conditions = _read_conditions(stated)
        level = _from_conditions(**conditions)
        reason = ", ".join(f"{name} {value}" for name, value in conditions.items())
    if sequence is not None and sequence < 2 and (level != "zero" or sequence < 1):
        raise UsageError("The first event of a sequence depends on nothing. Give 2 or more.")
    order = list(DIVISORS)  # from zero to complete
    least = "zero"
    if sequence is not None and sequence >= 3:
        least = "moderate" if sequence == 3 else "high"
    if order.index(least) > order.index(level):
        return Dependence(least, f"raised from {level}, as failure {sequence} in its sequence")
    return Dependence(level, reason)
