"""Model terms: how an attribute becomes columns of a design, and how rows collapse to patterns.

A context gives a value for each attribute, by its name, as for a prediction. A flag is an attribute
that is true or false. A nested term a/b has a level for each pair, written "a's level, b's level",
and only its last attribute, b, can be a number.
"""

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
    """One attribute, or one nested in another, as columns of a design.

    Rows with the same value form a class. `codes` is (rows,), and has each row's class. `level_of`
    and `amounts` are (classes,), and have each class's index in `levels` and, for a number, its
    value. A level but the reference gets a dummy column, and a number gets a slope.
    """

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
        """The number of classes."""
        return len(self.level_of)

    @cached_property
    def slopes(self) -> list[int]:
        """The indexes of the levels within which a number varies, each of which gets a slope."""
        if self.amounts is None:
            return []
        return np.flatnonzero(np.bincount(self.level_of) > 1).tolist()

    @property
    def labels(self) -> list[str]:
        """The name of each column: first the slopes, then the levels but the reference.

        The slope of the level "recorded" is "per unit", and that of "night, recorded" is "night,
        per unit".
        """
        units = [self.levels[level].removesuffix("recorded") + PER_UNIT for level in self.slopes]
        return [*units, *self.levels[1:]]

    def columns(self, classes: np.ndarray) -> np.ndarray:
        """The term's columns of the design, with a row for each of `classes`."""
        amounts = self.amounts[classes] if self.amounts is not None else None
        return self._columns(self.level_of[classes], amounts)

    def _columns(self, level: np.ndarray, amount: np.ndarray | None) -> np.ndarray:
        """The slope and dummy columns for rows with these indexes in `levels`.

        `amount` is each row's number, or None for a term that is not numeric.
        """
        dummies: np.ndarray = (level[:, None] == np.arange(1, len(self.levels))).astype(float)
        if amount is None:
            return dummies
        slopes = [np.where(level == each, amount - self.centre, 0) for each in self.slopes]
        return np.column_stack([*slopes, dummies])

    def level_in(self, context: Mapping[str, object]) -> int:
        """The index in `levels` of a context's level. The context's keys are attribute names."""
        texts = [_context_text(context[name]) for name in self.attributes]
        if self.amounts is not None and texts[-1] != NOT_RECORDED:
            texts[-1] = "recorded"  # all values of a number share this level
        name = find_level(texts, self.levels) or pick(
            ", ".join(texts), self.levels, f"observed level of {self.name}"
        )
        return self.levels.index(name)

    def row(self, context: Mapping[str, object]) -> np.ndarray:
        """The term's part of the design's row for one context."""
        amount = None
        if self.amounts is not None:
            text = _context_text(context[self.attributes[-1]])
            amount = np.array([0.0 if text == NOT_RECORDED else self._amount(text)])
        return np.asarray(self._columns(np.array([self.level_in(context)]), amount)[0])

    def extrapolation(self, context: Mapping[str, object]) -> list[str]:
        """One warning if the context's number is outside the observed range, and else none."""
        text = _context_text(context[self.attributes[-1]])
        if self.amounts is None or text == NOT_RECORDED:
            return []
        low, high = np.nanmin(self.amounts), np.nanmax(self.amounts)
        if low <= self._amount(text) <= high:
            return []
        return [f"{self.attributes[-1]} is outside the observed {low:g} to {high:g}"]

    def _amount(self, text: str) -> float:
        """The text as a value of this term's numeric attribute. Anything not finite is refused."""
        amount = float(pd.to_numeric(text, errors="coerce"))
        if not np.isfinite(amount):
            raise UsageError(f"{self.attributes[-1]} is a number; {quote(text)} is not.")
        return amount


def _context_text(value: object) -> str:
    """A context's value as a level, with every kind of blank as `NOT_RECORDED`."""
    text = level_text(value).strip()
    return NOT_RECORDED if key(text) in ("", key(NOT_RECORDED)) else text


def find_level(parts: Sequence[str], levels: Sequence[str]) -> str | None:
    """The one of `levels` that `parts` spell, or None. `parts` has a text for each attribute.

    For example, ["night", "yes"] finds "night, true", since a flag may be spelt in several ways.
    """
    by_key = {level_key(level): level for level in levels}
    spellings_of_parts = [(part, flag_of(part) or part) for part in parts]
    for spelling in itertools.product(*spellings_of_parts):
        if (spelt := level_key(", ".join(spelling))) in by_key:
            return by_key[spelt]
    return None


def _sparse(codes: np.ndarray, size: int) -> bool:
    """Whether a count for each possible code would cost more than sorting."""
    return size > max(4 * len(codes), 10_000)


def compact(codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct `codes` in order, and each row's index among them. All codes are below `size`.

    [7, 2, 7] gives [2, 7] and [1, 0, 1], as `np.unique` does, but without sorting if `size` is
    small.
    """
    if _sparse(codes, size):
        used, indexes = np.unique(codes, return_inverse=True)
        return used, indexes
    present = np.bincount(codes, minlength=size) > 0
    index_of_code = np.cumsum(present) - 1
    return np.flatnonzero(present), index_of_code[codes]


def _sorted_codes(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's index in the column's sorted values, and those values, with NaN last."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.array.codes.astype(np.int64), column.array.categories.tolist()
    else:
        codes, uniques = pd.factorize(column, sort=True)
        values = uniques.tolist()
    return np.where(codes < 0, len(values), codes), [*values, np.nan]


def _classes(
    rows: pd.DataFrame, attributes: Sequence[str]
) -> tuple[np.ndarray, list[tuple[Any, ...]]]:
    """Each row's class, and each class's values: a class is a distinct tuple of `attributes`."""
    codes: np.ndarray = np.zeros(len(rows), np.int64)
    class_values: list[tuple[Any, ...]] = [()]
    for name in attributes:
        value_codes, values = _sorted_codes(rows[name])
        # One integer stands for a class so far and a value of this attribute; divmod undoes it.
        used, codes = compact(codes * len(values) + value_codes, len(class_values) * len(values))
        decoded = (divmod(code, len(values)) for code in used.tolist())
        class_values = [(*class_values[earlier], values[value]) for earlier, value in decoded]
    return codes, class_values


def make_term(rows: pd.DataFrame, attributes: Sequence[str], reference: str | None = None) -> Term:
    """The term for one column of `rows`, or for two `attributes` of which the second is nested.

    Blank is a level of its own. `reference` is the level that the user chose to compare with.
    """
    codes, class_values = _classes(rows, attributes)
    name = NEST.join(attributes)
    numeric = pd.api.types.is_float_dtype(rows[attributes[-1]])
    amounts = np.array([each[-1] for each in class_values]) if numeric else None
    if numeric:  # a number's values go into `amounts`, and its level says only whether it is blank
        class_values = [
            (*each[:-1], np.nan if math.isnan(each[-1]) else "recorded") for each in class_values
        ]
    texts = [", ".join(map(level_text, each)) for each in class_values]
    weights = np.bincount(codes, rows["opportunities"].to_numpy(float))
    levels = _reference_first(texts, weights, reference)
    level_index = {level: index for index, level in enumerate(levels)}
    level_of = np.array([level_index[text] for text in texts])
    centre = 0.0
    if amounts is not None and len(levels) > 1 and (recorded := ~np.isnan(amounts)).any():
        # Compared at 0, a blank year or temperature would get an absurd odds ratio.
        median = np.quantile(
            amounts[recorded], 0.5, weights=weights[recorded], method="inverted_cdf"
        )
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


def _reference_first(
    texts: list[str], weights: np.ndarray, reference: str | None
) -> tuple[str, ...]:
    """The distinct levels, starting with the reference.

    `texts` and `weights` are each class's level and opportunities. The reference is `reference` if
    that occurs, or else a flag's false, or else the recorded level with the most opportunities.
    """
    totals: dict[str, float] = {}
    for text, weight in zip(texts, weights.tolist(), strict=True):
        totals[text] = totals.get(text, 0) + weight
    if reference is not None and (named := find_level([reference], list(totals))):
        first = named
    elif "false" in totals and set(totals) <= {"false", "true", NOT_RECORDED}:
        first = "false"
    else:
        first = max(totals, key=lambda level: (level != NOT_RECORDED, totals[level]))
    return (first, *(level for level in totals if level != first))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each row's errors and opportunities."""

    errors: np.ndarray
    n: np.ndarray

    @cached_property
    def rows_with_errors(self) -> np.ndarray:
        """The indexes of the rows with an error, which are usually few."""
        return np.flatnonzero(self.errors)


@dataclass(frozen=True, eq=False)
class Patterns:
    """The distinct combinations of some terms' classes. A model is fitted to their summed counts.

    `of_row` is (rows,), and has each row's pattern. `classes` is (patterns, terms).
    """

    terms: tuple[Term, ...]
    of_row: np.ndarray
    classes: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[Term], rows: int) -> Patterns:
        """The patterns of these terms, which have so many `rows`."""
        patterns = cls((), np.zeros(rows, np.int64), np.zeros((1, 0), np.int64))
        for term in terms:
            patterns = patterns.plus(term)
        return patterns

    def plus(self, term: Term) -> Patterns:
        """The patterns with one more term."""
        used, of_row = compact(self.of_row * term.size + term.codes, len(self.classes) * term.size)
        return self._widened(term, used, of_row)

    def tried_with(self, term: Term, outcomes: Outcomes) -> tuple[Patterns, np.ndarray, np.ndarray]:
        """The patterns with one more term, and each one's errors and opportunities.

        Patterns without opportunities are left out, and the result's `of_row` must not be used.
        This is the inner loop of a search, and it reads all rows half as often as `plus` and `sum`
        would.
        """
        # Each row's key stands for its old pattern and its class of `term`.
        keys, size = self.of_row * term.size + term.codes, len(self.classes) * term.size
        # Counts are summed in a bin for each possible key, or for each used one if few are used.
        key_of_bin, bins = compact(keys, size) if _sparse(keys, size) else (np.arange(size), keys)
        n = np.bincount(bins, outcomes.n, len(key_of_bin))
        erring = outcomes.rows_with_errors
        errors = np.bincount(bins[erring], outcomes.errors[erring], len(key_of_bin))
        observed = np.flatnonzero(n)
        return (
            self._widened(term, used=key_of_bin[observed], of_row=np.arange(len(observed))),
            errors[observed],
            n[observed],
        )

    def _widened(self, term: Term, used: np.ndarray, of_row: np.ndarray) -> Patterns:
        """These patterns split by the classes of `term`, with `of_row` as each row's new pattern.

        `used` has a key for each new pattern: its old pattern * term.size + its class of `term`.
        """
        old_pattern, new_class = used // term.size, used % term.size
        classes = np.column_stack([self.classes[old_pattern], new_class])
        return Patterns((*self.terms, term), of_row, classes)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sums a value for each row to one for each pattern."""
        return np.bincount(self.of_row, values, len(self.classes))

    def design(self, without: Term | None = None) -> np.ndarray:
        """The design matrix, (patterns, columns), with the intercept first."""
        blocks = [
            term.columns(self.classes[:, i])
            for i, term in enumerate(self.terms)
            if term is not without
        ]
        return np.column_stack([np.ones(len(self.classes)), *blocks])


def resolve_context(context: Mapping[str, object], attributes: Sequence[str]) -> dict[str, object]:
    """The context with each name spelt as in `attributes`. An unknown name is refused."""
    return {pick(name, attributes, "attribute"): value for name, value in context.items()}
