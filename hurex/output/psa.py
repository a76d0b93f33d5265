"""Basic events in the Open-PSA Model Exchange Format."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.files import PathLike, write_text
from hurex.hfe.quantify import HfeResult
from hurex.names import listed, plural, printable
from hurex.result import Result
from hurex.sparh.formula import noninformative_beta
from hurex.stats.bayes.heps import BayesResult
from hurex.stats.cells import tails
from hurex.stats.distributions import Beta, Distribution, Lognormal, best_fit, misfit
from hurex.stats.rates import HepResult, own_name
from hurex.version import __version__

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


def _from_rates(result: HepResult) -> Iterator[BasicEvent]:
    for row in result.table.dropna(subset="hep").to_dict("records"):
        own = [f"{name}={row[name]}" for name in result.by if pd.notna(row[name])]
        levels = [text.split("=", 1)[1] for text in own]
        task = result.taxonomies[row["taxonomy"]].label(row["task_type"])
        errors, n, mean, remark = row["errors"], row["opportunities"], row["hep"], ""
        method = f"{row['method']} with {errors} errors in {n}"
        if not 0 < mean < 1:
            # Only a constant has such a mean, and counts never show certainty.
            mean, method = (errors + 0.5) / (n + 1), f"Jeffreys mean with {errors} errors in {n}"
            remark = "A HEP of 0 or 1 from counts is exported with the Jeffreys mean, (E+0.5)/(N+1)"
        if (effect := row[own_name("design_effect", result.by)]) > 1:
            method += f", design effect {effect:.3g}"
        yield BasicEvent(
            name="-".join(["HEP", task, row["error_mode"], *levels]),
            label=", ".join([row["task_type"], row["error_mode"], *own]),
            mean=mean,
            beta=None,
            method=method,
            remark=remark,
        ).fitted(tails(result.level), [row["lower"], row["upper"]])


def _from_bayes(result: BayesResult) -> Iterator[BasicEvent]:
    shares = [*tails(result.settings.level), 0.5]
    for row in result.table.itertuples():
        failed = "" if row.converged else " (SAMPLING FAILED)"
        yield BasicEvent(
            name=f"HEP-{result.taxonomy.label(row.task_type)}-{row.error_mode}",
            label=f"{row.task_type}, {row.error_mode}{failed}",
            mean=row.mean,
            beta=None,
            method=f"posterior for {row.basis}" if row.observed else "group's predictive, no data",
        ).fitted(shares, [row.lower, row.upper, row.median])


def _from_events(result: HfeResult) -> Iterator[BasicEvent]:
    shares = [*tails(result.level), 0.5]
    for row in result.table.itertuples():
        draws = result.estimates[row.hfe].draws
        given = f" (given that {row.after} failed)" if pd.notna(row.after) else ""
        label = f"{row.outcome or row.hfe}{given}"
        event = BasicEvent(row.hfe, label, row.mean, None, result.profile.name)
        if row.mean >= 1:
            yield event
        elif draws is not None and draws.min() < draws.max():
            yield event.fitted(shares, [row.lower, row.upper, float(np.median(draws))])
        else:
            yield replace(event, beta=noninformative_beta(row.mean))


def _differences(events: Mapping[str, BasicEvent]) -> Iterator[str]:
    """Where the file does not say what was reported."""
    for remark in dict.fromkeys(event.remark for event in events.values() if event.remark):
        yield f"{remark}: {listed((n for n, e in events.items() if e.remark == remark), 3)}."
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


def _expression(parent: Element, event: BasicEvent) -> None:
    if event.lognormal:
        kind, values = "lognormal-deviate", [event.mean, event.lognormal.error_factor, 0.95]
    elif event.beta:
        kind, values = "beta-deviate", list(event.beta)
    else:
        SubElement(parent, "float", value=repr(float(event.mean)))
        return
    # SCRAM's rough bound on a wide distribution passes 1, and it then refuses the event.
    capped = SubElement(parent, "min")
    deviate = SubElement(capped, kind)
    for value in values:
        SubElement(deviate, "float", value=repr(float(value)))
    SubElement(capped, "float", value="1")


def _valid(name: str) -> str:
    """No dots, no double dashes, and a letter first."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    parts = (re.sub(r"\W+", "_", part, flags=re.ASCII).strip("_") for part in letters.split("-"))
    joined = "-".join(filter(None, parts))
    return joined if joined[:1].isalpha() else f"HFE-{joined}".rstrip("-")


def _unique(names: list[str]) -> list[str]:
    """A name that is valid as it stands keeps it; some tools ignore case."""
    taken: set[str] = set()
    found = {}
    for place, name in sorted(enumerate(names), key=lambda pair: _valid(pair[1]) != pair[1]):
        chosen, number = _valid(name), 1
        while chosen.casefold() in taken:
            number += 1
            chosen = f"{_valid(name)}-{number}"
        taken.add(chosen.casefold())
        found[place] = chosen
    return [found[place] for place in range(len(names))]


def _text(text: str) -> str:
    return re.sub("[\ufffe\uffff]", "", " ".join(printable(text).split())) or "unnamed"


def write(result: Result, path: PathLike) -> list[str]:
    """Returns notices."""
    if isinstance(result, HfeResult):
        events = list(_from_events(result))
    elif isinstance(result, BayesResult):
        events = list(_from_bayes(result))
    else:
        assert isinstance(result, HepResult)
        events = list(_from_rates(result))
    if not events:
        raise DataError("There is no HEP to export. Widen the filters.")
    named = dict(zip(_unique([event.name for event in events]), events, strict=True))
    root, notices = Element("opsa-mef"), list(_differences(named))
    data = SubElement(root, "model-data")
    for name, event in named.items():
        element = SubElement(data, "define-basic-event", name=name)
        SubElement(element, "label").text = _text("SYNTHETIC: " * result.synthetic + event.label)
        attributes = SubElement(element, "attributes")
        for about, value in (("method", event.method), ("source", f"hurex {__version__}")):
            SubElement(attributes, "attribute", name=about, value=_text(value))
        _expression(element, event)
        if isinstance(result, HfeResult) and name != event.name:
            notices.append(f"{event.name} is no valid Open-PSA name, so it is exported as {name}.")
    if isinstance(result, HfeResult) and (result.table.hep != result.table["mean"]).any():
        notices.append("The export has each event's posterior mean, which differs from its `hep`.")
    if left := len(result.table) - len(events):
        notices.append(f"The export leaves out {plural(left, 'row')} with no HEP.")
    indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n')
    return notices
