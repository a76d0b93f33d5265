"""Basic events as SAPHIRE's MAR-D files, laid out as version 8.2.12 writes them.

A .BED file holds the events' descriptions, and a .BEI file their probabilities. An event's
`context` tells it from events of other exports that could have the same name. Its `caution` is the
text of the doubts about its HEP. `project` is the name of the SAPHIRE project.
"""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from hurex.errors import UsageError
from hurex.events import BasicEvent, Events, ascii_name, without_accents
from hurex.files import PathLike, write_text
from hurex.names import printable, quote
from hurex.notices import Notice, note
from hurex.result import Exportable

NAME_WIDTH, DESCRIPTION_WIDTH = 48, 120
_DIGEST_LENGTH = 6
_CAUTIONS_FILE = "CAUTIONS.txt"
_WIDTH_BEFORE_CAUTION = 60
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
    """A valid and distinct SAPHIRE name for each event.

    `named_by_user` says that a person chose the names, which are then kept where SAPHIRE allows. A
    name that must be shortened or simplified ends in a hash of the original. A serial number would
    depend on the other events, and so change between exports.
    """

    def with_digest(event: BasicEvent, salt: str = "") -> str:
        """The start of the event's name, and a hash of its full name, its context and `salt`."""
        text = f"{event.name}\0{event.context}{salt}"
        digest = hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()[:_DIGEST_LENGTH]
        start = ascii_name(event.name)[: NAME_WIDTH - _DIGEST_LENGTH - 1].rstrip("-_") or "HFE"
        return f"{start}-{digest}".upper()

    def name(event: BasicEvent) -> str:
        """A user's name if SAPHIRE allows it, else its ASCII form if that loses nothing."""
        if named_by_user and not event.context and _ALLOWED.fullmatch(event.name):
            return event.name.upper()
        short = ascii_name(event.name).upper()
        loses_nothing = _HARMLESS.fullmatch(event.name) and 0 < len(short) <= NAME_WIDTH
        return short if loses_nothing and not event.context else with_digest(event)

    names, uses = list(map(name, events)), Counter[str]()
    for index, event_name in enumerate(names.copy()):
        # Two taxonomies may have a task type of one name.
        if uses[event_name]:
            names[index] = with_digest(events[index], salt=f"\0{uses[event_name]}")
        uses[event_name] += 1
    return names


def _number(value: float) -> str:
    """A number as SAPHIRE writes it, such as 1.200E-003."""
    mantissa, exponent = f"{value:.3E}".split("E")
    return f"{mantissa}E{int(exponent):+04}"


def ascii_line(text: str) -> str:
    """The text on one line and in ASCII, which is all that SAPHIRE's files hold."""
    return without_accents(" ".join(printable(text).split())).encode("ascii", "replace").decode()


def cautioned(description: str, caution: str) -> str:
    """A description, followed by any `caution`. It is then cut, to leave room for the caution."""
    if not caution:
        return description
    return f"{description[:_WIDTH_BEFORE_CAUTION]} CAUTION: {caution}"


def description_line(name: str, description: str, project: str) -> str:
    """An event's line in a .BED file."""
    text = ascii_line(description).replace(",", ";")[:DESCRIPTION_WIDTH]
    return f"{name:<{NAME_WIDTH}}, {text:<{DESCRIPTION_WIDTH}}, {project}"


def data_line(name: str, event: BasicEvent, project: str) -> str:
    """An event's line in a .BEI file.

    The distribution is O (constrained noninformative), B (beta, with its second parameter), L
    (lognormal, with its error factor), or blank for a constant. The keys of `cells` only label the
    columns for the reader.
    """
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
    """The text as a valid name of a SAPHIRE project."""
    return ascii_name(text).upper()[:NAME_WIDTH] or "PLANT"


def event_files(
    events: Mapping[str, BasicEvent], descriptions: Mapping[str, str], project: str
) -> dict[str, list[str]]:
    """The lines of a .BED and a .BEI file, by those endings. Both mappings are by event name."""
    top = ["*Saphire 8.2.12 ", f"{project:<{NAME_WIDTH}}="]
    described = (description_line(name, text, project) for name, text in descriptions.items())
    return {
        ".BED": [*top, _DESCRIPTIONS, *described],
        ".BEI": [*top, _DATA, *(data_line(name, each, project) for name, each in events.items())],
    }


def _description(event: BasicEvent, result: Exportable) -> str:
    """An event's description: its label, with any caution, and what its HEP was computed from.

    For a measured or updated human failure event, the method goes first, since the end may be cut.
    """
    label_with_options = f"{event.label} {result.computed_with}".strip()
    is_human_failure_event = bool(event.basis)  # and not the HEP of a task type
    if not is_human_failure_event:
        return cautioned(label_with_options, event.caution)
    if event.basis == "judged":
        return cautioned(event.label, event.caution)
    method = cautioned(f"[{event.method}]", event.caution)
    return f"{method} {label_with_options}; from {result.origin().get('data')}"


def write(export: Events, result: Exportable, path: PathLike) -> list[Notice]:
    """Writes `export`, the basic events of `result`, as SAPHIRE's files.

    The .MARD file at `path` names the project, and lists a .BED and a .BEI in a folder beside it.
    Returns notices on those files, and on where they differ from the result's table.
    """
    stem = Path(path).stem
    events_by_name = export.by_export_name(event_names(export.events, export.named_by_user))
    if not re.fullmatch(rf"[\w-]{{1,{NAME_WIDTH}}}", stem, re.ASCII):
        raise UsageError(
            f"{quote(stem)} cannot name a SAPHIRE project. Name the file after yours, with up to "
            f"{NAME_WIDTH} letters, digits, - and _."
        )
    project, prefix = stem.upper(), "SYNTHETIC: " if result.synthetic else ""
    descriptions = {
        name: prefix + _description(event, result) for name, event in events_by_name.items()
    }
    files = event_files(events_by_name, descriptions, project)
    folder = Path(path).with_name(f"{stem}_Subs")
    for suffix, lines in files.items():
        write_lines(folder / f"{stem}{suffix}", lines)
    _write_cautions(events_by_name, folder / _CAUTIONS_FILE)
    write_lines(path, [f"{folder.name}\\{stem}{suffix}" for suffix in files])
    notices = [
        note("saphire_files", "The events are in {folder}; keep it beside the file.", folder=folder)
    ]
    if max(map(len, descriptions.values())) > DESCRIPTION_WIDTH:
        notices.append(
            note(
                "descriptions_cut",
                "SAPHIRE's descriptions end at {width} letters, which cuts some short. Any "
                "cautions are in full in {file}, among the events' files. Keep a .csv export too: "
                "it also has the options in full.",
                width=DESCRIPTION_WIDTH,
                file=_CAUTIONS_FILE,
            )
        )
    return [*notices, *export.export_notices(events_by_name, "SAPHIRE")]


def _write_cautions(events: Mapping[str, BasicEvent], path: Path) -> None:
    """Writes each event's doubts in full, since a description has room only for their start."""
    lines = [f"{name}: {printable(e.caution)}\r\n" for name, e in events.items() if e.caution]
    # The cautions of an earlier export must not stay beside the new events.
    if lines or path.exists():
        write_text(path, "".join(lines) or "These events have no cautions.\r\n")


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    """Writes a file as SAPHIRE does, in ASCII and with Windows' line endings."""
    write_text(path, "".join(f"{line}\r\n" for line in lines), "ascii")
