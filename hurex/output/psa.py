"""Basic events in the Open-PSA Model Exchange Format."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, indent, tostring

from hurex.events import BasicEvent, Events, ascii_name
from hurex.files import PathLike, write_text
from hurex.names import printable
from hurex.notices import Notice
from hurex.result import Exportable
from hurex.sparh.dependence import Dependence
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


def attributes(event: BasicEvent, given: Events) -> dict[str, str | float | None]:
    """What an export holds of an event besides its distribution."""
    said: dict[str, str | float | None] = {"reported_upper": event.reported_upper}
    if link := event.dependence:
        conditional = float(Dependence(link.level).apply(event.mean)) if link.raises else None
        said |= {
            "basis": event.basis,
            "after": link.after,
            "dependence": link.level,
            "conditional_mean": conditional,
            "joint_floor": given.joint_floor,
        }
    return said | {"caution": event.caution}


def _is_identifier(name: str) -> bool:
    """The format takes any of XML's names that has no dot, and dashes only singly and within."""
    if not re.fullmatch(r"\w+(-\w+)*", name):
        return False
    try:
        return fromstring(f"<{name}/>").tag == name
    except ParseError:
        return False


def _unique(given: Events) -> list[str]:
    """A name that is valid as it stands keeps it; some tools ignore case."""

    def valid(name: str) -> str:
        if given.named_by_user and _is_identifier(name):
            return name
        joined = ascii_name(name)
        return joined if joined[:1].isalpha() else f"HFE-{joined}".rstrip("-")

    names = [event.name for event in given.events]
    taken: set[str] = set()
    found = {}
    for place in sorted(range(len(names)), key=lambda at: valid(names[at]) != names[at]):
        name = names[place]
        chosen, number = valid(name), 1
        while chosen.casefold() in taken:
            number += 1
            chosen = f"{valid(name)}-{number}"
        taken.add(chosen.casefold())
        found[place] = chosen
    return [found[place] for place in range(len(names))]


def _text(text: str) -> str:
    return re.sub("[\ufffe\uffff]", "", " ".join(printable(text).split())) or "unnamed"


def write(export: Events, result: Exportable, path: PathLike) -> list[Notice]:
    """Writes the events of `result` as XML, and returns notices on where the file differs."""
    named = export.by_export_name(_unique(export))
    root = Element("opsa-mef")
    data = SubElement(root, "model-data")
    for name, event in named.items():
        element = SubElement(data, "define-basic-event", name=name)
        label = f"SYNTHETIC: {event.label}" if result.synthetic else event.label
        SubElement(element, "label").text = _text(label)
        listing = SubElement(element, "attributes")
        said = {"method": event.method, "source": f"hurex {__version__}", **result.origin()}
        for about, value in (said | attributes(event, export)).items():
            if value:
                SubElement(listing, "attribute", name=about, value=_text(str(value)))
        _expression(element, event)
    indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n')
    return export.export_notices(named, "Open-PSA")
