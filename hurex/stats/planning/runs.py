"""One cell's runs, and the ways of adding to them.

A cell is one task type with one error mode, and a record is a run that the data names. `structure`
has each row's crew, record and scenario as codes from 0 up, with -1 where none is named.
"""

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
    """Those of the opportunities `n` that are under the condition whose odds ratio is sought."""
    repeats: np.ndarray
    """How many runs the row stands for."""
    structure: Structure

    @classmethod
    def of(cls, rows: pd.DataFrame, exposed: np.ndarray, per_run: float = 1) -> Runs:
        """The runs in a cell's `rows` of counts, which have `errors` and `opportunities`.

        `exposed` has each row's opportunities under the condition. If no row names its run, a run
        is taken to have `per_run` opportunities. If some do, the others count as no runs.
        """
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
        # A run that went through two procedures has a row for each, and each is half of a run.
        rows_of_same_run = np.bincount(record + 1)[record + 1]
        return replace(runs, repeats=np.where(record >= 0, 1 / rows_of_same_run, 0))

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
        """The counts summed to one row for each crew in each scenario.

        Each record keeps a row of its own if `by_record` is set, or if it has no crew, since the
        record is then the cluster. Rows with a record are never summed with rows without one.
        """
        structure = self.structure
        crew_and_scenario = pairs(structure.crew + 1, structure.scenario + 1).of_row
        keep_records_apart = by_record | (structure.crew < 0)
        has_record = structure.record >= 0
        record_key = np.where(keep_records_apart, structure.record + 1, has_record)
        new_row = pairs(crew_and_scenario, record_key).of_row
        figures = (self.errors, self.n, self.exposed, self.repeats)
        errors, n, exposed, repeats = (np.bincount(new_row, each) for each in figures)
        first_old_row = np.unique(new_row, return_index=True)[1]
        return Runs(errors, n, exposed, repeats, structure.at(first_old_row))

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
        """Further runs that copy the rows of `like`, with new record codes and no errors yet.

        `times` multiplies each row's opportunities and number of runs. `codes` may give the rows
        another `crew` or `scenario`.
        """
        record = like.structure.record
        unused_codes = self.structure.record.max() + 1 + np.arange(len(record))
        record = np.where(record < 0, -1, unused_codes)
        return Runs(
            errors=np.zeros(len(record)),
            n=np.round(like.n * times),
            exposed=like.exposed * times,
            repeats=like.repeats * times,
            structure=replace(like.structure, record=record, **codes),
        )

    def more_runs(self, number: int) -> Runs:
        """`number` new runs, of the present crews and scenarios in their present mix."""
        if not self.has_records:
            return self._new_runs(self, number / self.number)
        # The rows of named runs are the templates. They are taken in turn, in a shuffled order.
        templates = np.random.default_rng(0).permutation(np.flatnonzero(self.repeats))
        copies_wanted = round(number * len(templates) / self.number)
        # Beyond a whole number of turns that gives `_LUMPED_ROWS`, a row stands for several copies.
        most_rows = len(templates) * int(np.ceil(_LUMPED_ROWS / len(templates)))
        rows = min(copies_wanted, most_rows)
        copies_each, left_over = divmod(copies_wanted, rows)
        times = copies_each + (np.arange(rows) < left_over)
        return self._new_runs(self.at(np.resize(templates, rows)), times)

    def _copies(self, kind: str, number: int) -> tuple[Runs, np.ndarray]:
        """The rows of `number` copies of present crews or scenarios, and each row's copy, from 0.

        `kind` is "crew" or "scenario". The present ones are copied in turn, in a shuffled order.
        """
        like = self.lumped()
        codes = getattr(like.structure, kind)
        original_of_copy = np.resize(np.random.default_rng(0).permutation(distinct(codes)), number)
        copy, rows = np.nonzero(original_of_copy[:, None] == codes)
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
        """The runs of `number` new scenarios, each a copy of a present one, run by new crews.

        Crews grow in proportion: twice as many scenarios come with twice as many crews.
        """
        like, copy = self._copies("scenario", number)
        present_scenarios, crew = distinct(self.structure.scenario), like.structure.crew
        # Each full turn through the present scenarios gets a fresh set of crews.
        turn = copy // present_scenarios
        new_crew = crew + distinct(self.structure.crew) * (1 + turn)
        return self._new_runs(
            like, scenario=present_scenarios + copy, crew=np.where(crew < 0, -1, new_crew)
        )
