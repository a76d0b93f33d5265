"""Basic events in the Open-PSA Model Exchange Format."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd

from hurex.errors import DataError
from hurex.files import PathLike, write_text
from hurex.hfe.quantify import HfeResult
from hurex.names import plural, printable
from hurex.result import Result
from hurex.sparh.formula import noninformative_beta
from hurex.stats.bayes.cells import BayesResult
from hurex.stats.bayes.summary import matched_beta
from hurex.stats.rates import HepResult
from hurex.version import __version__


@dataclass(frozen=True)
class BasicEvent:
    """A PSA tool takes a distribution's mean as the probability, so each keeps the reported one."""

    name: str
    label: str
    mean: float
    beta: tuple[float, float] | None
    method: str


def _from_rates(result: HepResult) -> Iterator[BasicEvent]:
    for row in result.table.dropna(subset="hep").to_dict("records"):
        own = [f"{name}={row[name]}" for name in result.by if pd.notna(row[name])]
        levels = [text.split("=", 1)[1] for text in own]
        task = result.taxonomies[row["taxonomy"]].label(row["task_type"])
        # The weight of the Jeffreys posterior, about the reported figure.
        hep, size = row["hep"], row["opportunities"] + 1
        yield BasicEvent(
            "-".join(["HEP", task, row["error_mode"], *levels]),
            ", ".join([row["task_type"], row["error_mode"], *own]),
            hep,
            (hep * size, (1 - hep) * size) if 0 < hep < 1 else None,
            f"{row['method']} with {row['errors']} errors in {row['opportunities']}",
        )


def _from_bayes(result: BayesResult) -> Iterator[BasicEvent]:
    for row in result.table.itertuples():
        method = f"posterior for {row.basis}" if row.observed else "group's predictive, no data"
        yield BasicEvent(
            f"HEP-{result.taxonomy.label(row.task_type)}-{row.error_mode}",
            f"{row.task_type}, {row.error_mode}" + " (SAMPLING FAILED)" * (not row.converged),
            row.mean,
            (row.beta_a, row.beta_b),
            method,
        )


def _from_events(result: HfeResult) -> Iterator[BasicEvent]:
    for row in result.table.itertuples():
        draws, beta = result.estimates[row.hfe].draws, None
        if row.mean < 1:
            spread = draws is not None and draws.min() < draws.max()
            beta = matched_beta(draws) if spread else noninformative_beta(row.mean)
        given = f" (given that {row.after} failed)" if pd.notna(row.after) else ""
        yield BasicEvent(
            row.hfe, f"{row.outcome or row.hfe}{given}", row.mean, beta, result.profile.name
        )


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
    root, notices = Element("opsa-mef"), []
    data = SubElement(root, "model-data")
    for name, event in zip(_unique([event.name for event in events]), events, strict=True):
        element = SubElement(data, "define-basic-event", name=name)
        SubElement(element, "label").text = _text("SYNTHETIC: " * result.synthetic + event.label)
        attributes = SubElement(element, "attributes")
        for about, value in (("method", event.method), ("source", f"hurex {__version__}")):
            SubElement(attributes, "attribute", name=about, value=_text(value))
        if event.beta is None:
            SubElement(element, "float", value=repr(float(event.mean)))
        else:
            # SCRAM's rough bound on a wide beta passes 1, and it then refuses the event.
            capped = SubElement(element, "min")
            deviate = SubElement(capped, "beta-deviate")
            for parameter in event.beta:
                SubElement(deviate, "float", value=repr(float(parameter)))
            SubElement(capped, "float", value="1")
        if isinstance(result, HfeResult) and name != event.name:
            notices.append(f"{event.name} is no valid Open-PSA name, so it is exported as {name}.")
    if isinstance(result, HfeResult) and (result.table.hep != result.table["mean"]).any():
        notices.append("The export has each event's posterior mean, which differs from its `hep`.")
    if left := len(result.table) - len(events):
        notices.append(f"The export leaves out {plural(left, 'row')} with no HEP.")
    indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n')
    return notices
