"""Basic events in the Open-PSA Model Exchange Format."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hurex.events import BasicEvent, ascii_name
from hurex.files import PathLike, write_text
from hurex.names import printable
from hurex.result import Exportable
from hurex.version import __version__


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
    joined = ascii_name(name)
    return joined if joined[:1].isalpha() else f"HFE-{joined}".rstrip("-")


def _unique(names: list[str]) -> list[str]:
    """A name that is valid as it stands keeps it; some tools ignore case."""
    taken: set[str] = set()
    found = {}
    for place in sorted(range(len(names)), key=lambda at: _valid(names[at]) != names[at]):
        name = names[place]
        chosen, number = _valid(name), 1
        while chosen.casefold() in taken:
            number += 1
            chosen = f"{_valid(name)}-{number}"
        taken.add(chosen.casefold())
        found[place] = chosen
    return [found[place] for place in range(len(names))]


def _text(text: str) -> str:
    return re.sub("[\ufffe\uffff]", "", " ".join(printable(text).split())) or "unnamed"


def write(result: Exportable, path: PathLike) -> list[str]:
    """Returns notices."""
    given = result.basic_events()
    named = given.under(_unique([event.name for event in given.events]))
    root = Element("opsa-mef")
    data = SubElement(root, "model-data")
    for name, event in named.items():
        element = SubElement(data, "define-basic-event", name=name)
        label = f"SYNTHETIC: {event.label}" if result.synthetic else event.label
        SubElement(element, "label").text = _text(label)
        attributes = SubElement(element, "attributes")
        said = {"method": event.method, "source": f"hurex {__version__}", **result.origin()}
        for about, value in said.items():
            SubElement(attributes, "attribute", name=about, value=_text(value))
        _expression(element, event)
    indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n')
    return given.notices_for(named, "Open-PSA")
