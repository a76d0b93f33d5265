"""Basic events, as a result gives them and any PSA format writes them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hurex.distributions import Beta, Distribution, Lognormal, best_fit, misfit
from hurex.errors import DataError
from hurex.names import listed, plural

_NOTICEABLE = 1.2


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
    """The percentiles that the distribution was fitted to, by share."""
    remark: str = ""
    noninformative: bool = False
    """`beta` stands for the constrained noninformative distribution."""
    context: str = ""
    """What tells it from events of other exports whose names could be the same."""

    def fitted(self, shares: Sequence[float], values: Sequence[float]) -> BasicEvent:
        """With the distribution that comes nearest to these percentiles."""
        reported = {s: value for s, value in zip(shares, values, strict=True) if value > 0}
        found = best_fit(self.mean, reported)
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
    """A format must then say when it changes a name."""

    def under(self, names: Sequence[str]) -> dict[str, BasicEvent]:
        """By the names that a format gives them."""
        if not self.events:
            raise DataError("There is no HEP to export. Widen the filters.")
        return dict(zip(names, self.events, strict=True))

    def remarks(self) -> list[str]:
        return list(_remarks({event.name: event for event in self.events}))

    def notices_for(self, named: Mapping[str, BasicEvent], tool: str) -> list[str]:
        renamed = [
            f"{event.name} is no valid {tool} name, so it is exported as {name}."
            for name, event in named.items()
            if self.named_by_user and name != event.name
        ]
        return [*_differences(named), *renamed, *self.notices]


def without_accents(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def ascii_name(name: str) -> str:
    """Of ASCII letters, digits, _ and single dashes."""
    parts = without_accents(name).split("-")
    parts = [re.sub(r"\W+", "_", part, flags=re.ASCII).strip("_") for part in parts]
    return "-".join(filter(None, parts))


def _remarks(events: Mapping[str, BasicEvent]) -> Iterator[str]:
    for remark in dict.fromkeys(event.remark for event in events.values() if event.remark):
        yield f"{remark}: {listed((n for n, e in events.items() if e.remark == remark), 3)}."


def _differences(events: Mapping[str, BasicEvent]) -> Iterator[str]:
    """Where the file does not say what was reported."""
    yield from _remarks(events)
    gaps = [
        (abs(gap), name, share, value, value * np.exp(gap))
        for name, event in events.items()
        if event.distribution and event.reported
        for (share, value), gap in zip(
            event.reported.items(), misfit(event.distribution, event.reported), strict=True
        )
        if abs(gap) > np.log(_NOTICEABLE)
    ]
    if gaps:
        _, name, share, reported, exported = max(gaps)
        yield (
            f"For {plural(len({gap[1] for gap in gaps}), 'event')}, no beta or lognormal with the "
            f"reported mean has every percentile within {_NOTICEABLE - 1:.0%} of the reported one. "
            f"{name} differs most: its {100 * share:g}% point is exported as {exported:.1E}, for "
            f"{reported:.1E}."
        )
