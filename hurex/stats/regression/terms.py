"""Model terms: how an attribute becomes columns of a design, and how rows collapse to patterns."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hurex.errors import UsageError
from hurex.names import NOT_RECORDED, key, level_key, pick, quote
from hurex.stats.cells import level_text
from hurex.taxonomy.attributes import flag_of

PER_UNIT = "per unit"
NEST = "/"


@dataclass(frozen=True, eq=False)
class Term:
    """Rows fall into classes (`codes`). Each class has a level and, for a number, an amount."""

    name: str
    attributes: tuple[str, ...]
    codes: np.ndarray
    level_of: np.ndarray
    levels: tuple[str, ...]
    """The reference comes first. A number has the levels "recorded" and "not recorded"."""
    amounts: np.ndarray | None = None
    """NaN where not recorded."""
    centre: float = 0.0
    """The amount at which a number's other levels are compared with it."""

    @property
    def size(self) -> int:
        return len(self.level_of)

    @cached_property
    def slopes(self) -> list[int]:
        """The levels within which a number varies."""
        if self.amounts is None:
            return []
        return np.flatnonzero(np.bincount(self.level_of) > 1).tolist()

    @property
    def labels(self) -> list[str]:
        """One for each column."""
        units = [self.levels[level].removesuffix("recorded") + PER_UNIT for level in self.slopes]
        return [*units, *self.levels[1:]]

    def columns(self, classes: np.ndarray) -> np.ndarray:
        amounts = self.amounts[classes] if self.amounts is not None else None
        return self._columns(self.level_of[classes], amounts)

    def _columns(self, level: np.ndarray, amount: np.ndarray | None) -> np.ndarray:
        dummies: np.ndarray = (level[:, None] == np.arange(1, len(self.levels))).astype(float)
        if amount is None:
            return dummies
        slopes = [np.where(level == each, amount - self.centre, 0) for each in self.slopes]
        return np.column_stack([*slopes, dummies])

    def level_in(self, context: Mapping[str, object]) -> int:
        """The place of a context's level. The context's keys are attribute names."""
        texts = [_context_text(context[name]) for name in self.attributes]
        if self.amounts is not None and texts[-1] != NOT_RECORDED:
            texts[-1] = "recorded"
        name = find_level(texts, self.levels) or pick(
            ", ".join(texts), self.levels, f"observed level of {self.name}"
        )
        return self.levels.index(name)

    def row(self, context: Mapping[str, object]) -> np.ndarray:
        """The columns for one context."""
        amount = None
        if self.amounts is not None:
            text = _context_text(context[self.attributes[-1]])
            amount = np.array([0.0 if text == NOT_RECORDED else self._amount(text)])
        return np.asarray(self._columns(np.array([self.level_in(context)]), amount)[0])

    def extrapolation(self, context: Mapping[str, object]) -> list[str]:
        text = _context_text(context[self.attributes[-1]])
        if self.amounts is None or text == NOT_RECORDED:
            return []
        low, high = np.nanmin(self.amounts), np.nanmax(self.amounts)
        if low <= self._amount(text) <= high:
            return []
        return [f"{self.attributes[-1]} is outside the observed {low:g} to {high:g}"]

    def _amount(self, text: str) -> float:
        amount = float(pd.to_numeric(text, errors="coerce"))
        if not np.isfinite(amount):
            raise UsageError(f"{self.attributes[-1]} is a number; {quote(text)} is not.")
        return amount


def _context_text(value: object) -> str:
    text = level_text(value).strip()
    return NOT_RECORDED if key(text) in ("", key(NOT_RECORDED)) else text


def find_level(parts: Sequence[str], levels: Sequence[str]) -> str | None:
    """The level with these parts, each of which may be another word for a flag."""
    known = {level_key(level): level for level in levels}
    spellings = itertools.product(*((part, flag_of(part) or part) for part in parts))
    return next(
        (known[k] for each in spellings if (k := level_key(", ".join(each))) in known), None
    )


def _sparse(codes: np.ndarray, size: int) -> bool:
    """Whether a count for each possible code would cost more than sorting."""
    return size > max(4 * len(codes), 10_000)


def compact(codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The codes in use, in order, and each row's place among them."""
    if _sparse(codes, size):
        used, places = np.unique(codes, return_inverse=True)
        return used, places
    present = np.bincount(codes, minlength=size) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[codes]


def _classes(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Codes into the sorted values, with NaN last."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.array.codes.astype(np.int64), column.array.categories.tolist()
    else:
        codes, found = pd.factorize(column, sort=True)
        values = found.tolist()
    return np.where(codes < 0, len(values), codes), [*values, np.nan]


def make_term(rows: pd.DataFrame, attributes: Sequence[str], reference: str | None = None) -> Term:
    """A term of one attribute, or of one nested in another. Blank is a level of its own."""
    codes: np.ndarray = np.zeros(len(rows), np.int64)
    found: list[tuple[Any, ...]] = [()]
    for name in attributes:
        column = rows[name]
        own, values = _classes(column)
        used, codes = compact(codes * len(values) + own, len(found) * len(values))
        found = [
            (*found[code // len(values)], values[code % len(values)]) for code in used.tolist()
        ]
    name = NEST.join(attributes)
    numeric = pd.api.types.is_float_dtype(column)
    amounts = np.array([each[-1] for each in found]) if numeric else None
    if numeric:
        found = [(*each[:-1], np.nan if math.isnan(each[-1]) else "recorded") for each in found]
    texts = [", ".join(map(level_text, each)) for each in found]
    weights = np.bincount(codes, rows["opportunities"].to_numpy(float))
    levels = _reference_first(texts, weights, reference)
    places = {level: place for place, level in enumerate(levels)}
    level_of = np.array([places[text] for text in texts])
    centre = 0.0
    if amounts is not None and len(levels) > 1 and (known := ~np.isnan(amounts)).any():
        # Compared at 0, a blank year or temperature would get an absurd odds ratio.
        median = np.quantile(amounts[known], 0.5, weights=weights[known], method="inverted_cdf")
        centre = median.item()
    return Term(
        name=name,
        attributes=tuple(attributes),
        codes=codes.astype(np.int32),
        level_of=level_of,
        levels=levels,
        amounts=amounts,
        centre=centre,
    )


def _reference_first(texts: list[str], weights: np.ndarray, asked: str | None) -> tuple[str, ...]:
    """The distinct levels. The reference is the one asked for, a flag's false, or the commonest."""
    seen: dict[str, float] = {}
    for text, weight in zip(texts, weights.tolist(), strict=True):
        seen[text] = seen.get(text, 0) + weight
    if asked is not None and (found := find_level([asked], list(seen))):
        first = found
    elif "false" in seen and set(seen) <= {"false", "true", NOT_RECORDED}:
        first = "false"
    else:
        first = max(seen, key=lambda level: (level != NOT_RECORDED, seen[level]))
    return (first, *(level for level in seen if level != first))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each row's errors and opportunities."""

    errors: np.ndarray
    n: np.ndarray

    @cached_property
    def erring(self) -> np.ndarray:
        """The rows with an error, which are usually few."""
        return np.flatnonzero(self.errors)


@dataclass(frozen=True, eq=False)
class Patterns:
    """The distinct combinations of some terms' classes, and each row's place among them."""

    terms: tuple[Term, ...]
    of_row: np.ndarray
    classes: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[Term], rows: int) -> Patterns:
        patterns = cls((), np.zeros(rows, np.int64), np.zeros((1, 0), np.int64))
        for term in terms:
            patterns = patterns.plus(term)
        return patterns

    def plus(self, term: Term) -> Patterns:
        used, of_row = compact(self.of_row * term.size + term.codes, len(self.classes) * term.size)
        return self._widened(term, used, of_row)

    def tried_with(self, term: Term, outcomes: Outcomes) -> tuple[Patterns, np.ndarray, np.ndarray]:
        """The wider patterns that have opportunities, a row each, with their errors and n.

        A search does little else, and this reads all rows half as often as `plus` and `sum`.
        """
        keys, size = self.of_row * term.size + term.codes, len(self.classes) * term.size
        codes, keys = compact(keys, size) if _sparse(keys, size) else (np.arange(size), keys)
        n = np.bincount(keys, outcomes.n, len(codes))
        errors = np.bincount(keys[outcomes.erring], outcomes.errors[outcomes.erring], len(codes))
        seen = np.flatnonzero(n)
        return self._widened(term, codes[seen], np.arange(len(seen))), errors[seen], n[seen]

    def _widened(self, term: Term, used: np.ndarray, of_row: np.ndarray) -> Patterns:
        classes = np.column_stack([self.classes[used // term.size], used % term.size])
        return Patterns((*self.terms, term), of_row, classes)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, values, len(self.classes))

    def design(self, without: Term | None = None) -> np.ndarray:
        blocks = [
            t.columns(self.classes[:, i]) for i, t in enumerate(self.terms) if t is not without
        ]
        return np.column_stack([np.ones(len(self.classes)), *blocks])


def resolve_context(context: Mapping[str, object], attributes: Sequence[str]) -> dict[str, object]:
    return {pick(name, attributes, "attribute"): value for name, value in context.items()}
