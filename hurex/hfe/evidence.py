"""All that a store says of the events: their measured and updated HEPs, and their dependence.

An event's judged HEP is the analyst's, from a profile's worksheets or another method. Its own runs
are the simulator runs that include its steps. Its measured HEP comes from those, and from the rates
of the task types of any other steps, `measured.step_rates`. Its updated HEP has the judged one as
the prior and its own runs as the evidence. `level` is a confidence level, unless it is said to be
one of dependence.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from hurex.hfe import measured, own_runs, updated
from hurex.hfe.analysis import Event
from hurex.hfe.judged import Judged
from hurex.hfe.measured import Measured
from hurex.hfe.observations import Observations
from hurex.hfe.own_runs import OwnRuns
from hurex.hfe.updated import Updated
from hurex.notices import Notice, doubt, note
from hurex.requests.events import JudgedHfeRequest
from hurex.sparh.profile import Profile
from hurex.stats.dependence.raw import Raw, count_pairs
from hurex.stats.dependence.therp import DIVISORS
from hurex.stats.structure import Structure


@dataclass(frozen=True, kw_only=True, eq=False)
class Evidence:
    """What a store says of one event."""

    event: Event
    observations: Observations
    own_runs: OwnRuns | None
    """None if no run counts for it."""
    measured: Measured
    updated: Updated | None
    """None if it has no own runs, or a judged HEP of 1."""
    worth: float
    """The number of runs that would tell as much as the judgement and the runs do together."""
    counted_twice: bool
    """The judged HEP comes from a profile that was calibrated on these runs."""

    def columns(self, level: float) -> dict[str, object]:
        """The event's measured and updated figures, as cells of the result's table."""
        return self.measured.columns() | updated.columns(self.updated, level)

    @property
    def store_doubts(self) -> list[Notice]:
        """The doubts about the store's data as a whole, such as how it was collected."""
        doubts = self.observations.unrecovered.result.doubts
        if self.measured.step_rates:
            return list(doubts)
        # The event rests on no task type's rate. Its own runs have their own doubt about errors
        # whose recovery was left blank, so the store's is left out.
        return [each for each in doubts if each.code != "blank_counted_as_unrecovered"]

    def conflict(self) -> Iterator[Notice]:
        """A doubt, if the event's own runs contradict its judged HEP."""
        if self.updated and self.updated.conflict:
            yield updated.conflict_notice(self.updated, self.measured)

    def on_runs(self) -> Iterator[Notice]:
        """What to know about the event's own runs, and about the HEP that they update."""
        if not self.own_runs:
            return
        yield from self.conflict()
        yield from self.own_runs.flags
        steps_not_in_runs = len(self.event.steps) - len(self.own_runs.steps)
        if self.updated and steps_not_in_runs:
            yield doubt(
                "steps_not_in_runs",
                "Its runs do not show {steps:plural:step} of it; updated may be low.",
                steps=steps_not_in_runs,
            )
        if self.counted_twice:
            yield doubt(
                "runs_counted_twice",
                "The profile was calibrated on these same runs. So the updated HEP counts them "
                "twice, and its interval is too narrow.",
            )

    def flags(self) -> list[Notice]:
        """All that a reviewer would query in the event's measured and updated HEPs."""
        flags = [*measured.flags(self.event, self.measured), *self.on_runs()]
        if self.updated:
            flags += updated.weight_of_judgement(self.updated, self.measured)
        return [flag.about(self.event.name) for flag in flags]


def gather(
    judged_events: Sequence[Judged],
    observations: Observations,
    profile: Profile,
    request: JudgedHfeRequest,
    notices: list[Notice],
) -> dict[str, Evidence]:
    """Measures and updates each event, and returns the evidence by the event's name.

    Only an event with a step that is `observed_as` a step in the store can have own runs. `notices`
    gains the reason wherever such an event has none, or cannot be updated.
    """
    events = [judged.event for judged in judged_events]
    observed = [event.name for event in events if any(step.observed_as for step in event.steps)]
    # The store's rows, with keys by which a step and a procedure are found in any spelling.
    rows = own_runs.keyed(observations.rows()) if observed else pd.DataFrame()
    evidence = {}
    for judged in judged_events:
        # Runs show an event before its dependence, so the prior is from before that too.
        event, prior = judged.event, judged.independent.distribution
        runs = (
            own_runs.find_runs(event, rows, observations, notices)
            if event.name in observed
            else None
        )
        if runs and not prior:  # Only a HEP of 1 has no distribution.
            certain = note(
                "judged_certain", "a judged HEP of 1 is certain, so no run can update it."
            )
            notices.append(certain.about(event.name))
        update = updated.update(prior, runs) if runs and prior else None
        is_rated_by_profile = not event.hep  # `hep` is one stated by another method
        evidence[event.name] = Evidence(
            event=event,
            observations=observations,
            own_runs=runs,
            measured=measured.measure(event, runs, observations, request.level, request.seed),
            updated=update,
            worth=updated.worth(prior, update),
            counted_twice=bool(
                runs
                and update
                and is_rated_by_profile
                and _is_calibrated_on(profile, runs, observations)
            ),
        )
    return evidence


def _is_calibrated_on(profile: Profile, runs: OwnRuns, observations: Observations) -> bool:
    """Whether some of the runs come from a file that the profile's calibration also used."""
    calibration_digests = {
        source.get("sha256") for source in profile.provenance.get("sources") or ()
    }
    shared_sources = [
        name for name, digest in observations.digests.items() if digest in calibration_digests
    ]
    return bool(runs.counted.source.isin(shared_sources).any())


def run_table(evidence: Mapping[str, Evidence]) -> pd.DataFrame:
    """The table `runs`: each run's verdict at each event."""
    columns = list(own_runs.COLUMNS)
    tables = [each.own_runs.table[columns] for each in evidence.values() if each.own_runs]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)


def dependence_table(evidence: Mapping[str, Evidence], level: float) -> pd.DataFrame:
    """The table `dependence`: how often each event failed after the event before it did.

    It has a row for each event that shares runs with the earlier event, `after`. Beside the
    analyst's level of dependence stand the counts of those runs and the THERP levels that fit.
    """
    rows = []
    for of_event in evidence.values():
        event, later = of_event.event, of_event.own_runs
        if not (later and event.after and (earlier := evidence[event.after.name].own_runs)):
            continue
        # The runs that count for both events, as having failed or succeeded.
        shared = later.counted[later.counted.index.isin(earlier.counted.index)]
        if len(shared):
            earlier_failed, later_failed = (
                runs.failed[shared.index].to_numpy() for runs in (earlier, later)
            )
            counts = count_pairs(earlier_failed, later_failed, Structure.of(shared), level)
            rows.append(
                (event.name, event.after.name, event.dependence.level, len(shared), *counts)
            )
    return pd.DataFrame(rows, columns=["hfe", "after", "judged_level", "runs", *Raw._fields])


def dependence_flags(table: pd.DataFrame) -> Iterator[Notice]:
    """Yields a doubt for each row of `dependence_table` whose judged level the runs rule out.

    The runs allow THERP's levels from `level_lower` to `level_upper`. `after_error` counts the runs
    in which the earlier event failed, and without any there is nothing to compare.
    """
    rising_levels = list(DIVISORS)
    for row in table[table.after_error > 0].itertuples():
        least, most = rising_levels.index(row.level_lower), rising_levels.index(row.level_upper)
        if not least <= rising_levels.index(row.judged_level) <= most:
            yield doubt(
                "dependence_contradicted",
                "The data contradicts its {level} dependence on {after}. It failed in {failed:,} "
                "of the {runs:,} runs in which that did, which allows {allowed}.",
                level=row.judged_level,
                after=row.after,
                failed=row.errors_after_error,
                runs=row.after_error,
                allowed=" to ".join(dict.fromkeys([row.level_lower, row.level_upper])),
            ).about(row.hfe)
