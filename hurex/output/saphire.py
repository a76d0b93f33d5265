"""Basic events as SAPHIRE's MAR-D files, laid out as version 8.2.12 writes them."""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from hurex.errors import UsageError
from hurex.events import BasicEvent, ascii_name, without_accents
from hurex.files import PathLike, write_text
from hurex.names import printable, quote
from hurex.result import Exportable

NAME_WIDTH, DESCRIPTION_WIDTH = 48, 120
_DIGEST = 6
_HARMLESS = re.compile(r"[A-Za-z0-9 _()/-]+")
_ALLOWED = re.compile(rf"[A-Za-z0-9_&()\[\]<>#$%@.-]{{1,{NAME_WIDTH}}}(?<!\.)")
"""None of these marks has a meaning in SAPHIRE's tables, and a list of cut sets ends in a point."""
_DESCRIPTIONS = f"{'* Name':<24}, {'Descriptions':<{DESCRIPTION_WIDTH}}, Project"
_DATA = (
    f"{'* Name':<{NAME_WIDTH}},FdT,{'UdC':<24},UdT, UdValue,   Prob,       Lambda,     Tau,        "
    f"Mission, Init,PF, UdValue2,   Calc. Prob, Freq, {'Analysis Type':<21}, {'Phase Type':<24}, "
    "Project"
)


def event_names(events: Sequence[BasicEvent], named_by_user: bool = False) -> list[str]:
    """A name that has to lose something ends in a digest of it.

    A number in its place would depend on the other events, and so change between exports.
    """

    def with_digest(event: BasicEvent, more: str = "") -> str:
        text = f"{event.name}\0{event.context}{more}"
        digest = hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()[:_DIGEST]
        start = ascii_name(event.name)[: NAME_WIDTH - _DIGEST - 1].rstrip("-_") or "HFE"
        return f"{start}-{digest}".upper()

    def name(event: BasicEvent) -> str:
        if named_by_user and not event.context and _ALLOWED.fullmatch(event.name):
            return event.name.upper()
        short = ascii_name(event.name).upper()
        whole = _HARMLESS.fullmatch(event.name) and 0 < len(short) <= NAME_WIDTH
        return short if whole and not event.context else with_digest(event)

    names, seen = list(map(name, events)), Counter[str]()
    for place, own in enumerate(names.copy()):
        # Two taxonomies may have a task type of one name.
        if seen[own]:
            names[place] = with_digest(events[place], f"\0{seen[own]}")
        seen[own] += 1
    return names


def _number(value: float) -> str:
    """With an exponent of three digits."""
    mantissa, exponent = f"{value:.3E}".split("E")
    return f"{mantissa}E{int(exponent):+04}"


def description_line(name: str, description: str, project: str) -> str:
    text = without_accents(" ".join(printable(description).split())).replace(",", ";")
    text = text.encode("ascii", "replace").decode()[:DESCRIPTION_WIDTH]
    return f"{name:<{NAME_WIDTH}}, {text:<{DESCRIPTION_WIDTH}}, {project}"


def data_line(name: str, event: BasicEvent, project: str) -> str:
    kind, value = " ", 0.0
    if event.noninformative:
        kind = "O"
    elif event.beta:
        kind, (_, value) = "B", event.beta
    elif event.lognormal:
        kind, value = "L", event.lognormal.error_factor
    mean, zero, blank = _number(event.mean), _number(0), " " * NAME_WIDTH
    cells = {
        "name": name.ljust(NAME_WIDTH),
        "calculation, where 1 is a probability": "1",
        "correlation class": blank,
        "distribution": kind,
        "its value": _number(value),
        "probability": mean,
        **dict.fromkeys(("lambda", "tau", "mission time"), zero),
        **dict.fromkeys(("initiating event", "process flag"), " "),
        "second value": zero,
        "calculated probability": mean,
        "frequency": " ",
        "analysis type": "RANDOM".ljust(NAME_WIDTH),
        "phase": "CD".ljust(NAME_WIDTH),
        "project": project,
    }
    return ", ".join(cells.values())


def project_name(text: str) -> str:
    return ascii_name(text).upper()[:NAME_WIDTH] or "PLANT"


def event_files(
    events: Mapping[str, BasicEvent], descriptions: Mapping[str, str], project: str
) -> dict[str, list[str]]:
    """The lines of each, by its ending."""
    top = ["*Saphire 8.2.12 ", f"{project:<{NAME_WIDTH}}="]
    described = (description_line(name, text, project) for name, text in descriptions.items())
    return {
        ".BED": [*top, _DESCRIPTIONS, *described],
        ".BEI": [*top, _DATA, *(data_line(name, each, project) for name, each in events.items())],
    }


def _description(event: BasicEvent, result: Exportable) -> str:
    """Doubts, and what an event owes to data, go first, since the end may be cut."""
    caution = f"CAUTION: {event.caution} " if event.caution else ""
    label = f"{event.label} {result.computed_with}".strip()
    if event.basis not in ("", "judged"):
        data = result.origin().get("data")
        return f"[{event.method}] {caution}{label}; from {data}"
    return event.label if event.basis else label


def write(result: Exportable, path: PathLike) -> list[str]:
    """`path` lists two files in a folder beside it, and names the project. Returns notices."""
    given, stem = result.basic_events(), Path(path).stem
    named = given.under(event_names(given.events, given.named_by_user))
    if not re.fullmatch(rf"[\w-]{{1,{NAME_WIDTH}}}", stem, re.ASCII):
        raise UsageError(
            f"{quote(stem)} cannot name a SAPHIRE project. Name the file after yours, with up to "
            f"{NAME_WIDTH} letters, digits, - and _."
        )
    project, mark = stem.upper(), "SYNTHETIC: " if result.synthetic else ""
    descriptions = {name: mark + _description(each, result) for name, each in named.items()}
    files = {stem + end: own for end, own in event_files(named, descriptions, project).items()}
    folder = Path(path).with_name(f"{stem}_Subs")
    for name, lines in files.items():
        write_lines(folder / name, lines)
    write_lines(path, [f"{folder.name}\\{name}" for name in files])
    notices = [f"The events are in {folder}; keep it beside the file."]
    if max(map(len, descriptions.values())) > DESCRIPTION_WIDTH:
        notices.append(
            f"SAPHIRE's descriptions end at {DESCRIPTION_WIDTH} letters, which cuts some short. "
            "Keep a .csv export too: it has the options and any cautions in full."
        )
    return [*notices, *given.notices_for(named, "SAPHIRE")]


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    write_text(path, "".join(f"{line}\r\n" for line in lines), "ascii")
