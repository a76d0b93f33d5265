"""All that a store says of the events: their measured and updated HEPs, and their dependence."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from hurex.distributions import Distribution
from hurex.hfe import measured, own_runs, updated
from hurex.hfe.analysis import Event
from hurex.hfe.measured import Measured
from hurex.hfe.observations import Observations
from hurex.hfe.own_runs import OwnRuns
from hurex.hfe.updated import Updated
from hurex.sparh.profile import Profile
from hurex.stats.dependence.raw import Raw, count_pairs
from hurex.stats.dependence.therp import DIVISORS
from hurex.stats.structure import Structure

NEWER = ("measured_method", "runs", "failed_runs", *updated.COLUMNS)


@dataclass(frozen=True, eq=False)
class Evidence:
    """For one event."""

    event: Event
    own: OwnRuns | None
    measured: Measured
    updated: Updated | None
    worth: float
    """Of the judged and the observed together, in runs."""
    counted_twice: bool
    """The judged HEP comes from a profile that was calibrated on these runs."""

    def columns(self, level: float) -> dict[str, object]:
        return self.measured.columns() | updated.columns(self.updated, level)

    def doubts(self) -> Iterator[str]:
        """About its own runs. They hold for its measured HEP and its updated one."""
        if self.own:
            yield from self.own.flags
        if self.own and self.updated:
            unseen = len(self.event.steps) - len(self.own.steps)
            yield from updated.doubts(self.updated, self.measured, unseen)
        if self.counted_twice:
            yield (
                "The profile was calibrated on these same runs. So the updated HEP counts them "
                "twice, and its interval is too narrow."
            )

    def flags(self) -> Iterator[str]:
        yield from measured.flags(self.event, self.measured)
        yield from self.doubts()
        if self.updated:
            yield from updated.weight_of_judgement(self.updated, self.measured)


def gather(
    events: list[Event],
    observed: Observations,
    judged: Mapping[str, Distribution | None],
    profile: Profile,
    level: float,
    seed: int,
    notices: list[str],
) -> dict[str, Evidence]:
    """`judged` has each event's uncertainty before dependence; a certain failure has none."""
    watched = [event.name for event in events if any(step.observed_as for step in event.steps)]
    rows, found = own_runs.keyed(observed.rows()) if watched else pd.DataFrame(), {}
    for event in events:
        own, prior = None, judged[event.name]
        if event.name in watched:
            own = own_runs.find(event, rows, observed, notices)
        if own and not prior:
            notices.append(f"{event.name}: a judged HEP of 1 is certain, so no run can update it.")
        after = updated.update(prior, own) if own and prior else None
        found[event.name] = Evidence(
            event=event,
            own=own,
            measured=measured.measure(event, own, observed, level, seed),
            updated=after,
            worth=updated.worth(prior, after),
            counted_twice=bool(
                own and after and not event.hep and _calibrated_on(profile, own, observed)
            ),
        )
    return found


def _calibrated_on(profile: Profile, own: OwnRuns, observed: Observations) -> bool:
    digests = {each.get("sha256") for each in profile.provenance.get("sources") or ()}
    shared = [name for name, digest in observed.digests.items() if digest in digests]
    return bool(own.counted.source.isin(shared).any())


def run_table(found: Mapping[str, Evidence]) -> pd.DataFrame:
    parts = [each.own.table[list(own_runs.COLUMNS)] for each in found.values() if each.own]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=own_runs.COLUMNS)


def dependence_table(found: Mapping[str, Evidence], level: float) -> pd.DataFrame:
    """For each event that was observed in the same runs as the one before it."""
    rows = []
    for later in found.values():
        event = later.event
        if not (later.own and event.after and (earlier := found[event.after.name].own)):
            continue
        both = later.own.counted[later.own.counted.index.isin(earlier.counted.index)]
        if len(both):
            first, second = (own.failed[both.index].to_numpy() for own in (earlier, later.own))
            raw = count_pairs(first, second, Structure.of(both), level)
            rows.append((event.name, event.after.name, event.dependence.level, len(both), *raw))
    return pd.DataFrame(rows, columns=["hfe", "after", "judged_level", "runs", *Raw._fields])


def dependence_flags(table: pd.DataFrame) -> Iterator[tuple[str, str]]:
    order = list(DIVISORS)
    for row in table[table.after_error > 0].itertuples():
        least, most = order.index(row.level_lower), order.index(row.level_upper)
        if not least <= order.index(row.judged_level) <= most:
            allowed = " to ".join(dict.fromkeys([row.level_lower, row.level_upper]))
            yield (
                row.hfe,
                f"The data contradicts its {row.judged_level} dependence on {row.after}. It failed "
                f"in {row.errors_after_error:,} of the {row.after_error:,} runs in which that "
                f"did, which allows {allowed}.",
            )
