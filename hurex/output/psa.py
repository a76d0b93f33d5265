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


def _add_probability(parent: Element, event: BasicEvent) -> None:
    """Adds the element for an event's probability: its distribution capped at 1, or a constant."""
    if event.lognormal:  # the third value is the level to which the error factor refers
        kind, values = "lognormal-deviate", [event.mean, event.lognormal.error_factor, 0.95]
    elif event.beta:
        kind, values = "beta-deviate", list(event.beta)
    else:
        SubElement(parent, "float", value=repr(float(event.mean)))
        return
    # Without the cap, the PSA tool SCRAM refuses a wide distribution: its rough bound passes 1.
    capped = SubElement(parent, "min")
    deviate = SubElement(capped, kind)
    for value in values:
        SubElement(deviate, "float", value=repr(float(value)))
    SubElement(capped, "float", value="1")


def attributes(event: BasicEvent, export: Events) -> dict[str, str | float | None]:
    """The facts that an export holds about an event besides its distribution, by name.

    `reported_upper` is the 95% point in the result's table, and `caution` the text of any warnings.
    A human failure event also has its `basis` (judged, measured or updated), its dependence on the
    event `after`, and the least joint HEP in a cut set (`joint_floor`). Its `conditional_mean` is
    THERP's HEP given that earlier failure, or None if the level is zero or was not assessed.
    """
    values: dict[str, str | float | None] = {"reported_upper": event.reported_upper}
    if dependence := event.dependence:
        conditional = (
            float(Dependence(dependence.level).apply(event.mean)) if dependence.raises else None
        )
        values |= {
            "basis": event.basis,
            "after": dependence.after,
            "dependence": dependence.level,
            "conditional_mean": conditional,
            "joint_floor": export.joint_floor,
        }
    return values | {"caution": event.caution}


def _is_identifier(name: str) -> bool:
    """Whether Open-PSA allows a name: one of XML's, with no dot, and dashes only singly within."""
    if not re.fullmatch(r"\w+(-\w+)*", name):
        return False
    try:
        return fromstring(f"<{name}/>").tag == name
    except ParseError:
        return False


def _unique_names(export: Events) -> list[str]:
    """A valid name for each event. They differ by more than case, since some tools ignore that."""

    def valid(name: str) -> str:
        """A user's name if Open-PSA allows it, or else its ASCII form, starting with a letter."""
        if export.named_by_user and _is_identifier(name):
            return name
        joined = ascii_name(name)
        return joined if joined[:1].isalpha() else f"HFE-{joined}".rstrip("-")

    names = [event.name for event in export.events]
    unique, taken = names.copy(), set[str]()
    # The names that are valid as they stand choose first.
    must_change = [valid(name) != name for name in names]
    for index in sorted(range(len(names)), key=must_change.__getitem__):
        name = stem = valid(names[index])
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.casefold())
        unique[index] = name
    return unique


def _xml_text(text: str) -> str:
    """The text on one line, without the characters that XML does not allow."""
    return re.sub("[\ufffe\uffff]", "", " ".join(printable(text).split())) or "unnamed"


def write(export: Events, result: Exportable, path: PathLike) -> list[Notice]:
    """Writes `export`, the basic events of `result`, as XML.

    Returns notices on where the file differs from the result's table.
    """
    events_by_name = export.by_export_name(_unique_names(export))
    root = Element("opsa-mef")
    data = SubElement(root, "model-data")
    for name, event in events_by_name.items():
        element = SubElement(data, "define-basic-event", name=name)
        label = f"SYNTHETIC: {event.label}" if result.synthetic else event.label
        SubElement(element, "label").text = _xml_text(label)
        listing = SubElement(element, "attributes")
        origin = {"method": event.method, "source": f"hurex {__version__}", **result.origin()}
        for attribute, value in (origin | attributes(event, export)).items():
            if value:
                SubElement(listing, "attribute", name=attribute, value=_xml_text(str(value)))
        _add_probability(element, event)
    indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n')
    return export.export_notices(events_by_name, "Open-PSA")
