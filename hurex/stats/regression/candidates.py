"""Which terms can enter a model of some rows, and why the others cannot."""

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
    contexts: Sequence[str] = ()
    """The columns whose combinations are the groups where there are no records."""
    folds: int | str | None = None
    """How many, or the column that assigns them."""

    @property
    def in_terms(self) -> list[str]:
        """The attributes of all the forced and free terms."""
        return [name for spec in (*self.forced, *self.free) for name in spec]

    @property
    def grouping(self) -> list[str]:
        """The columns that say which rows belong together."""
        assigned = [self.folds] if isinstance(self.folds, str) else []
        return [*self.contexts, "record", *assigned]

    def columns(self, validate: bool, cluster: str | None) -> list[str]:
        """What a stepwise model's counts must be split by. Each makes more rows to fit."""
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
    """Builds the terms for these rows, skipping the blank, constant, huge and aliased ones."""
    candidates = Candidates([], [], {})
    partitions: dict[bytes, str] = {}
    for spec in dict.fromkeys([*forced, *free]):
        name = NEST.join(spec)
        if pd.isna(rows[spec[-1]].array).all():
            candidates.skipped[name] = NEVER_RECORDED
            continue
        term = make_term(rows, spec, reference.get(name))
        if term.size == 1:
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
    """A key that is equal for two terms that are the same columns under other names."""
    if len(term.labels) < term.size - 1 and term.amounts is not None:
        return term.codes.tobytes() + term.amounts.tobytes() + term.level_of.tobytes()
    return bytes(pd.factorize(term.codes)[0].astype(np.int32).tobytes())


def complete_cases(rows: pd.DataFrame, specs: Sequence[Spec]) -> np.ndarray:
    """Marks the rows with a value for every candidate that is recorded at all."""
    keep = np.ones(len(rows), bool)
    for *outer, inner in specs:
        blank = rows[inner].isna()
        # A nested attribute need not apply within every level of the outer one.
        absent = (
            blank.groupby(rows[outer[0]], dropna=False).transform("all") if outer else blank.all()
        )
        keep &= (~blank | absent).to_numpy()
        if outer and rows[outer[0]].notna().any():
            keep &= rows[outer[0]].notna().to_numpy()
    return keep
