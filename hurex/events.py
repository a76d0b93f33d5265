"""Basic events, as a result gives them and any PSA format writes them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hurex.distributions import UPPER, Beta, Distribution, Lognormal, best_fit, upper_point
from hurex.errors import DataError
from hurex.names import listed, plural

_NOTICEABLE = 0.02


@dataclass(frozen=True)
class DependsOn:
    """What an analyst says of a human failure's dependence. It holds where `after` has failed."""

    after: str = ""
    level: str = ""
    """One of THERP's. It is empty if the dependence was not assessed."""

    @property
    def raises(self) -> bool:
        return self.level not in ("", "zero")


@dataclass(frozen=True)
class BasicEvent:
    """A PSA tool takes a distribution's mean as the probability, so each keeps the reported one."""

    name: str
    label: str
    mean: float
    beta: tuple[float, float] | None
    method: str
    lognormal: Lognormal | None = None
    reported: Mapping[float, float] = field(default_factory=dict)
    """The percentiles that the result gives, by their share."""
    remark: str = ""
    noninformative: bool = False
    """`beta` stands for the constrained noninformative distribution."""
    context: str = ""
    """What tells it from events of other exports whose names could be the same."""
    basis: str = ""
    """Of a human failure event: judged, measured or updated."""
    dependence: DependsOn | None = None
    """Every human failure event has one, and its `mean` is the HEP before that dependence."""
    cautions: tuple[str, ...] = ()
    """Doubts about the data behind `mean`. They go into every file that has it."""

    @property
    def caution(self) -> str:
        return " ".join(self.cautions)

    @property
    def reported_upper(self) -> float | None:
        """The 95% point that the distribution was fitted to."""
        return self.reported.get(UPPER)

    def fitted(self, shares: Sequence[float], values: Sequence[float]) -> BasicEvent:
        """With the distribution that keeps the mean and the 95% point, which `shares` has."""
        reported = {round(s, 9): v for s, v in zip(shares, values, strict=True) if v > 0}
        others = {share: value for share, value in reported.items() if share != UPPER}
        found = best_fit(self.mean, reported[UPPER], others)
        if isinstance(found, Beta):
            return replace(self, beta=(found.a, found.b), reported=reported)
        return replace(self, lognormal=found, reported=reported)

    @property
    def distribution(self) -> Distribution | None:
        return Beta(*self.beta) if self.beta else self.lognormal


@dataclass(frozen=True)
class Events:
    events: list[BasicEvent]
    notices: Sequence[str] = ()
    """Where these differ from the result's table, in any format."""
    named_by_user: bool = False
    """A format must then keep each name that it allows, and say when it changes one."""
    joint_floor: float | None = None
    """The least joint HEP of human failures in one cut set."""

    def under(self, names: Sequence[str]) -> dict[str, BasicEvent]:
        """By the names that a format gives them, which their dependence then uses too."""
        if not self.events:
            raise DataError("There is no HEP to export. Widen the filters.")
        renamed = {event.name: name for event, name in zip(self.events, names, strict=True)}
        return {
            name: replace(event, dependence=replace(link, after=renamed[link.after]))
            if (link := event.dependence) and link.after
            else event
            for name, event in zip(names, self.events, strict=True)
        }

    def notices_for(self, named: Mapping[str, BasicEvent], tool: str) -> list[str]:
        renamed = [
            f"{event.name} is no valid {tool} name, so it is exported as {name}."
            for name, event in named.items()
            if self.named_by_user and name != event.name
        ]
        return [
            *doubts(named.values()),
            *_differences(named),
            *renamed,
            *self._left_to_the_psa(),
            *self.notices,
        ]

    def _left_to_the_psa(self) -> Iterator[str]:
        dependent = [e.name for e in self.events if e.dependence and e.dependence.raises]
        parts = [f"the dependence of {listed(dependent, 4)}"] if dependent else []
        if self.joint_floor:
            parts.append(f"the joint floor of {self.joint_floor:.1E}")
        if parts:
            yield (
                f"These are independent HEPs. Your PSA must apply {' and '.join(parts)} to its "
                "cut sets. `hurex psa` does that, and writes the rules for SAPHIRE."
            )


def doubts(events: Iterable[BasicEvent], but: Collection[str] = ()) -> list[str]:
    """Each of their cautions once, after the names of the events that it is about."""
    names: dict[str, list[str]] = {}
    for event in events:
        for text in event.cautions:
            names.setdefault(text, []).append(event.name)
    return [f"{listed(own, 6)}: {text}" for text, own in names.items() if text not in but]


def without_accents(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def ascii_name(name: str) -> str:
    """Of ASCII letters, digits, _ and single dashes."""
    parts = without_accents(name).split("-")
    parts = [re.sub(r"\W+", "_", part, flags=re.ASCII).strip("_") for part in parts]
    return "-".join(filter(None, parts))


def _differences(events: Mapping[str, BasicEvent]) -> Iterator[str]:
    """Where the file does not say what was reported."""
    for remark in dict.fromkeys(event.remark for event in events.values() if event.remark):
        yield f"{remark}: {listed((n for n, e in events.items() if e.remark == remark), 3)}."
    shortfalls = [
        (exported / event.reported_upper, name, exported, event.reported_upper)
        for name, event in events.items()
        if event.distribution and event.reported_upper
        if (exported := upper_point(event.distribution)) < event.reported_upper * (1 - _NOTICEABLE)
    ]
    if shortfalls:
        _, name, exported, reported = min(shortfalls)
        yield (
            f"For {plural(len(shortfalls), 'event')}, no beta or lognormal with the reported mean "
            "reaches the reported 95% point, so the one that comes nearest is exported. "
            f"{name} falls shortest, with {exported:.1E} for {reported:.1E}."
        )
