"""Basic events, as a result gives them and any PSA format writes them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from hurex.command_line import as_flag, caution_text
from hurex.distributions import UPPER, Beta, Distribution, Lognormal, best_fit, upper_point
from hurex.errors import DataError
from hurex.messages import Message, joined, worded
from hurex.notices import Notice, Severity, note

_NOTICEABLE_SHORTFALL = 0.02
"""The share by which an exported 95% point may lie under the reported one without a notice."""


@dataclass(frozen=True)
class DependsOn:
    """What an analyst says of a human failure's dependence. It holds where `after` has failed."""

    after: str = ""
    level: str = ""
    """One of THERP's levels. It is empty if the dependence was not assessed."""
    doubts: tuple[Notice, ...] = ()
    """The doubts about that level, which hold for any total that applies it."""

    @property
    def raises(self) -> bool:
        """Whether the level makes the conditional HEP higher than the independent one."""
        return self.level not in ("", "zero")


@dataclass(frozen=True)
class BasicEvent:
    """A failure's probability with its uncertainty, as a PSA takes it.

    A PSA tool takes a distribution's mean as the probability, so the distribution always has the
    reported `mean`.
    """

    name: str
    label: str
    mean: float
    beta: tuple[float, float] | None
    """The shape parameters, if its distribution is a beta."""
    method: str
    """How `mean` was obtained, in words."""
    lognormal: Lognormal | None = None
    reported: Mapping[float, float] = field(default_factory=dict)
    """The percentiles that the result gives, by their cumulative probability."""
    remark: str = ""
    """Why `mean` differs from the result's table, if it does."""
    noninformative: bool = False
    """`beta` stands for the constrained noninformative distribution."""
    context: str = ""
    """What tells it from events of other exports whose names could be the same."""
    basis: str = ""
    """Of a human failure event: judged, measured or updated."""
    dependence: DependsOn | None = None
    """Every human failure event has one, and its `mean` is the HEP before that dependence."""
    notices: tuple[Notice, ...] = ()
    """What to know about `mean`. The doubts among them go into every file that has it."""
    cell: str = ""
    """The task type and error mode that it is the HEP of, as notices name them."""

    @property
    def subject(self) -> str:
        """What a result's notices call this event."""
        return self.cell or self.name

    @property
    def caution(self) -> str:
        """The doubts about `mean` as one text, for a column or an attribute of a file."""
        return caution_text(each for each in self.notices if each.severity == Severity.DOUBT)

    @property
    def reported_upper(self) -> float | None:
        """The 95% point that the distribution was fitted to."""
        return self.reported.get(UPPER)

    @property
    def distribution(self) -> Distribution | None:
        """The beta or lognormal of its uncertainty, or None for a constant."""
        return Beta(*self.beta) if self.beta else self.lognormal

    def fitted(self, shares: Sequence[float], values: Sequence[float]) -> BasicEvent:
        """The event with a beta or a lognormal that keeps its mean and fits some percentiles.

        `values` are the percentiles, and `shares` their cumulative probabilities. Those must
        include 0.95, which is matched first. The fit is in logs, so a value of 0 is left out.
        """
        reported = {round(s, 9): v for s, v in zip(shares, values, strict=True) if v > 0}
        others = {share: value for share, value in reported.items() if share != UPPER}
        distribution = best_fit(self.mean, reported[UPPER], others)
        if isinstance(distribution, Beta):
            return replace(self, beta=(distribution.a, distribution.b), reported=reported)
        return replace(self, lognormal=distribution, reported=reported)


@dataclass(frozen=True)
class Events:
    """The basic events of one result, with what holds for all of them."""

    events: list[BasicEvent]
    notices: Sequence[Notice] = ()
    """Where these differ from the result's table, in any format."""
    named_by_user: bool = False
    """A format must then keep each name that it allows, and say when it changes one."""
    joint_floor: float | None = None
    """The least joint HEP of human failures in one cut set."""

    def by_export_name(self, names: Sequence[str]) -> dict[str, BasicEvent]:
        """The events by the `names` that a file format gives them, which are in the events' order.

        Where an event depends on an earlier one, its `after` is changed to that event's new name.
        """
        if not self.events:
            raise DataError("There is no HEP to export. Widen the filters.")
        renamed = {event.name: name for event, name in zip(self.events, names, strict=True)}
        exported = {}
        for name, event in zip(names, self.events, strict=True):
            if (dependence := event.dependence) and dependence.after:
                event = replace(
                    event, dependence=replace(dependence, after=renamed[dependence.after])
                )
            exported[name] = event
        return exported

    def export_notices(self, exported: Mapping[str, BasicEvent], tool: str) -> list[Notice]:
        """Notices on where a file for the PSA `tool`, such as SAPHIRE, differs from the result.

        `exported` has the events by their names in that file.
        """
        renamed = [
            note(
                "event_renamed",
                "{old} is no valid {tool} name, so it is exported as {new}.",
                old=event.name,
                tool=tool,
                new=name,
            )
            for name, event in exported.items()
            if self.named_by_user and name != event.name
        ]
        return [*_differences(exported), *renamed, *self._left_to_the_psa(), *self.notices]

    def _left_to_the_psa(self) -> Iterator[Notice]:
        """A notice that an export cannot apply dependence that raises a HEP, or a joint floor."""
        parts = []
        if dependent := [e.name for e in self.events if e.dependence and e.dependence.raises]:
            parts.append(Message("the dependence of {names:list:4}", names=dependent))
        if self.joint_floor:
            parts.append(Message("the joint floor of {floor:.1E}", floor=self.joint_floor))
        if parts:
            yield note(
                "independent_heps",
                "These are independent HEPs. Your PSA must apply {parts} to its cut sets. "
                "`hurex psa` does that, and writes the rules for SAPHIRE.",
                parts=joined(parts, " and "),
            )


def flag_table(flags: Iterable[Notice], event_column: str) -> pd.DataFrame:
    """The table `flags`: a row for each event that each of these notices is about.

    `event_column` heads the column of event names. An option in a message is worded as its flag.
    """
    rows = [(name, worded(flag.message, as_flag)) for flag in flags for name in flag.subjects]
    return pd.DataFrame(rows, columns=[event_column, "flag"])


def without_accents(text: str) -> str:
    """The text with each accented letter replaced by its plain one."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def ascii_name(name: str) -> str:
    """A name reduced to ASCII letters, digits, _ and single dashes."""
    parts = without_accents(name).split("-")
    parts = [re.sub(r"\W+", "_", part, flags=re.ASCII).strip("_") for part in parts]
    return "-".join(filter(None, parts))


def _differences(events: Mapping[str, BasicEvent]) -> Iterator[Notice]:
    """Notices of the means and 95% points that a file cannot give as they were reported."""
    # An event has a remark only if its exported mean differs from the result's table.
    for remark in dict.fromkeys(event.remark for event in events.values() if event.remark):
        names = [name for name, event in events.items() if event.remark == remark]
        yield note("exported_mean_differs", "{remark}: {names:list:3}.", remark=remark, names=names)
    shortfalls = []
    for name, event in events.items():
        if event.distribution and event.reported_upper:
            exported, reported = upper_point(event.distribution), event.reported_upper
            if exported < reported * (1 - _NOTICEABLE_SHORTFALL):
                shortfalls.append((exported / reported, name, exported, reported))
    if shortfalls:
        _, name, exported, reported = min(shortfalls)
        yield note(
            "exported_upper_short",
            "For {events:plural:event}, no beta or lognormal with the reported mean reaches the "
            "reported 95% point, so the one that comes nearest is exported. {name} falls "
            "shortest, with {exported:.1E} for {reported:.1E}.",
            events=len(shortfalls),
            name=name,
            exported=exported,
            reported=reported,
        )
