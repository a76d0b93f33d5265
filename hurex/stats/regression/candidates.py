"""Which terms can enter a model of some rows, and why the others cannot.

A term is one attribute, or one nested in another, as columns of the design matrix. A forced term is
always in the model, and a free one is in it only if the stepwise search selects it. Two terms are
aliased if they divide the rows in the same way, so that their effects cannot be told apart.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hurex.errors import UsageError
from hurex.stats.regression.terms import NEST, Term, make_term

MAX_LEVELS = 500
NEVER_RECORDED, CONSTANT = "never recorded", "constant"
Spec = tuple[str, ...]
"""The attributes of one term: one, or the outer and the inner of a nested pair."""


@dataclass(frozen=True, kw_only=True)
class Variables:
    """The attributes and identifiers that a model is asked to use, by their names in the store."""

    free: Sequence[Spec] = ()
    forced: Sequence[Spec] = ()
    reference: Mapping[str, str] = field(default_factory=dict)
    """By a term's name, the level that the user chose as its reference."""
    contexts: Sequence[str] = ()
    """The columns whose combinations are held out together, in rows with no record (run)."""
    folds: int | str | None = None
    """The number of cross-validation folds, or the column that assigns them."""

    @property
    def in_terms(self) -> list[str]:
        """The attributes of all the forced and free terms."""
        return [name for spec in (*self.forced, *self.free) for name in spec]

    @property
    def grouping(self) -> list[str]:
        """The columns that decide which rows are held out together in cross-validation."""
        assigned = [self.folds] if isinstance(self.folds, str) else []
        return [*self.contexts, "record", *assigned]

    def columns(self, validate: bool, cluster: str | None) -> list[str]:
        """The columns by which the counts must be split for a fit. Each makes more rows to fit.

        `validate` is whether the model will be cross-validated. `cluster` is the column that the
        intervals are clustered by, "auto" for crews or records, or None.
        """
        names = self.in_terms
        if validate:
            names += self.grouping
        if cluster and cluster != "auto":
            names.append(cluster)
        return names


@dataclass(frozen=True)
class Candidates:
    """The terms that a model must have and may have, and for each other one why it is skipped."""

    forced: list[Term]
    free: list[Term]
    skipped: dict[str, str]


def screen(
    rows: pd.DataFrame, free: Sequence[Spec], forced: Sequence[Spec], reference: Mapping[str, str]
) -> Candidates:
    """Builds the terms for these rows, skipping the blank, constant, huge and aliased ones.

    `reference` has the chosen reference level of any term, by its name. Of aliased terms the first
    is kept, and forced terms come first.
    """
    candidates = Candidates([], [], {})
    partitions: dict[bytes, str] = {}
    for spec in dict.fromkeys([*forced, *free]):
        name = NEST.join(spec)
        inner_attribute = spec[-1]
        if pd.isna(rows[inner_attribute].array).all():
            candidates.skipped[name] = NEVER_RECORDED
            continue
        term = make_term(rows, spec, reference.get(name))
        if term.size == 1:  # the number of its distinct values
            candidates.skipped[name] = CONSTANT
        elif len(term.levels) > MAX_LEVELS:
            if spec in forced:
                raise UsageError(
                    f"{name} has over {MAX_LEVELS} levels. Merge some, or leave it out."
                )
            candidates.skipped[name] = f"over {MAX_LEVELS} levels"
        elif (first_alike := partitions.setdefault(_partition(term), name)) != name:
            candidates.skipped[name] = f"aliased with {first_alike}"
        elif spec in forced:
            candidates.forced.append(term)
        else:
            candidates.free.append(term)
    return candidates


def _partition(term: Term) -> bytes:
    """A key that is equal for two terms that are the same columns under other names.

    `term.codes` numbers each row's distinct value. If the term has a column for every value but
    one, only that grouping of the rows matters, so the codes are renumbered by first appearance. A
    number with fewer columns than that also depends on its values, `amounts`.
    """
    columns, distinct_values = len(term.labels), term.size
    if term.amounts is not None and columns < distinct_values - 1:
        return term.codes.tobytes() + term.amounts.tobytes() + term.level_of.tobytes()
    return bytes(pd.factorize(term.codes)[0].astype(np.int32).tobytes())


def complete_cases(rows: pd.DataFrame, specs: Sequence[Spec]) -> np.ndarray:
    """Marks the rows with a value for every candidate that is recorded at all."""
    keep = np.ones(len(rows), bool)
    for *outer, inner in specs:
        blank = rows[inner].isna()
        # A nested attribute need not apply within every level of the outer one.
        never_recorded = (
            blank.groupby(rows[outer[0]], dropna=False).transform("all") if outer else blank.all()
        )
        keep &= (~blank | never_recorded).to_numpy()
        if outer and rows[outer[0]].notna().any():
            keep &= rows[outer[0]].notna().to_numpy()
    return keep
