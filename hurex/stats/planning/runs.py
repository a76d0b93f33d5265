"""One cell's runs, and the ways of adding to them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hurex.stats.structure import Structure, distinct, pairs

_LUMPED_ROWS = 60
"""Many new runs are lumped into about this many rows. More would hardly change an interval."""


def _compact(codes: np.ndarray) -> np.ndarray:
    """The codes renumbered from 0 up without gaps. -1 stays as it is."""
    return np.asarray(pd.factorize(np.where(codes < 0, np.nan, codes))[0])


@dataclass(frozen=True, eq=False)
class Runs:
    """The counts of one cell's runs.

    All arrays are (rows,), and a row has one crew and one scenario.
    """

    errors: np.ndarray
    n: np.ndarray
    exposed: np.ndarray
    """The opportunities at the level whose odds ratio is sought."""
    repeats: np.ndarray
    """How many runs the row stands for."""
    structure: Structure

    @classmethod
    def of(cls, rows: pd.DataFrame, exposed: np.ndarray, per_run: float = 1) -> Runs:
        """The runs in a cell's counts. `per_run` is the size of a run, if no row names one."""
        named = Structure.of(rows)
        runs = cls(
            errors=rows.errors.to_numpy(float),
            n=rows.opportunities.to_numpy(float),
            exposed=exposed,
            repeats=np.zeros(len(rows)),
            structure=Structure(*map(_compact, (named.crew, named.record, named.scenario))),
        ).lumped(by_record=True)
        record = runs.structure.record
        if not runs.has_records:
            return replace(runs, repeats=runs.n / per_run)
        # A run that went through two procedures has a row for each.
        return replace(
            runs, repeats=np.where(record >= 0, 1 / np.bincount(record + 1)[record + 1], 0)
        )

    @property
    def has_records(self) -> bool:
        """Whether any row names its run."""
        return bool((self.structure.record >= 0).any())

    @property
    def number(self) -> float:
        """How many runs there are."""
        return float(self.repeats.sum().round(6))

    @property
    def per_run(self) -> float:
        """The mean number of opportunities in a run."""
        return float(self.n[self.repeats > 0].sum() / self.repeats.sum())

    def at(self, rows: np.ndarray) -> Runs:
        """The rows with these indexes."""
        figures = (self.errors, self.n, self.exposed, self.repeats)
        errors, n, exposed, repeats = (each[rows] for each in figures)
        return Runs(errors, n, exposed, repeats, self.structure.at(rows))

    def lumped(self, by_record: bool = False) -> Runs:
        """The counts summed to a row for each crew in each scenario, and for each record if
        `by_record`.
        """
        structure = self.structure
        row = pairs(structure.crew + 1, structure.scenario + 1).of_row
        # Without a crew, the record is the cluster.
        apart = np.where(
            by_record | (structure.crew < 0), structure.record + 1, structure.record >= 0
        )
        row = pairs(row, apart).of_row
        figures = (self.errors, self.n, self.exposed, self.repeats)
        errors, n, exposed, repeats = (np.bincount(row, each) for each in figures)
        return Runs(errors, n, exposed, repeats, structure.at(np.unique(row, return_index=True)[1]))

    def plus(self, other: Runs) -> Runs:
        """These rows, followed by those of `other`."""
        first, second = self.structure, other.structure
        return Runs(
            errors=np.hstack([self.errors, other.errors]),
            n=np.hstack([self.n, other.n]),
            exposed=np.hstack([self.exposed, other.exposed]),
            repeats=np.hstack([self.repeats, other.repeats]),
            structure=Structure(
                crew=np.hstack([first.crew, second.crew]),
                record=np.hstack([first.record, second.record]),
                scenario=np.hstack([first.scenario, second.scenario]),
            ),
        )

    def _new_runs(self, like: Runs, times: np.ndarray | float = 1, **codes: np.ndarray) -> Runs:
        """Runs with no errors yet: each row of `like` so many `times` over, as a new record.

        `codes` replace the rows' `crew` or `scenario`.
        """
        record = like.structure.record
        record = np.where(record < 0, -1, self.structure.record.max() + 1 + np.arange(len(record)))
        return Runs(
            errors=np.zeros(len(record)),
            n=np.round(like.n * times),
            exposed=like.exposed * times,
            repeats=like.repeats * times,
            structure=replace(like.structure, record=record, **codes),
        )

    def more_runs(self, number: int) -> Runs:
        """So many new runs, of the same crews and scenarios in the same mix."""
        if not self.has_records:
            return self._new_runs(self, number / self.number)
        known = np.random.default_rng(0).permutation(np.flatnonzero(self.repeats))
        wanted = round(number * len(known) / self.number)
        rows = min(wanted, len(known) * int(np.ceil(_LUMPED_ROWS / len(known))))
        times = wanted // rows + (np.arange(rows) < wanted % rows)
        return self._new_runs(self.at(np.resize(known, rows)), times)

    def _copies(self, kind: str, number: int) -> tuple[Runs, np.ndarray]:
        """The rows of so many crews or scenarios in turn, and which copy each row is part of."""
        like = self.lumped()
        codes = getattr(like.structure, kind)
        order = np.resize(np.random.default_rng(0).permutation(distinct(codes)), number)
        copy, rows = np.nonzero(order[:, None] == codes)
        return like.at(rows), copy

    def more_scenarios(self, number: int) -> Runs:
        """The runs of so many new scenarios.

        Each is run as often as a present one, by the same crews.
        """
        like, copy = self._copies("scenario", number)
        return self._new_runs(like, scenario=distinct(self.structure.scenario) + copy)

    def more_crews(self, number: int) -> Runs:
        """The runs of so many new crews. Each runs the scenarios that a present one did."""
        like, copy = self._copies("crew", number)
        return self._new_runs(like, crew=distinct(self.structure.crew) + copy)

    def more_of_both(self, number: int) -> Runs:
        """The runs of so many new scenarios, by as large a share of new crews."""
        like, copy = self._copies("scenario", number)
        present, crew = distinct(self.structure.scenario), like.structure.crew
        new = crew + distinct(self.structure.crew) * (1 + copy // present)
        return self._new_runs(like, scenario=present + copy, crew=np.where(crew < 0, -1, new))
