"""An export's tables: events (.BEI, .BED, .BEA), initiators (.ETA) and stated totals (.SQA)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from hurex.names import key
from hurex.psa.mard.files import File
from hurex.psa.model import USUAL

_FREQUENCY, _FAULT_TREE = "N", "S"
"""Types of calculation: a frequency, and the total of the fault tree of the event's name."""


class Value(NamedTuple):
    value: float
    frequency: bool
    uncertain: bool
    derived: bool = False


def analysis_of(kind: str, phase: str = "") -> str:
    name = f"{kind.strip() or 'RANDOM'}/{phase.strip() or 'CD'}".upper()
    return USUAL if name == "RANDOM/CD" else name


def number(text: str) -> float:
    """NaN for a blank, and for SAPHIRE's own mark of one."""
    try:
        value = float(text)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _table(file: File, needed: Sequence[str]) -> Iterator[tuple[int, list[str], dict[str, str]]]:
    """Each row's line, the heading of its section, and its cells by the key of their header."""
    headers: list[str] = []
    heading: list[str] = []
    for line, cells in file.rows():
        if cells[0].startswith("*"):
            if key(cells[0]) == "name":
                headers = list(map(key, cells))
                if not set(map(key, needed)) <= set(headers):
                    raise file.unknown(line, f"a header with {' and '.join(needed)}")
        elif cells[0] == "^EOS":
            headers = []
        elif not headers or cells[-1].endswith("="):
            if cells != ["="]:
                heading = [cell.rstrip(" =") for cell in cells]
            if len(cells) > 3:
                raise file.unknown(line, "a header that starts with * Name")
        elif len(cells) <= max(headers.index(key(name)) for name in ("name", *needed)):
            raise file.unknown(line, f"a row with {' and '.join(needed)}")
        else:
            yield line, heading, dict(zip(headers, cells, strict=False))


def project_of(file: File) -> str:
    first = next((cells[0] for _, cells in file.rows() if not cells[0].startswith("*")), "")
    return first.rstrip(" =")


def read_values(files: Sequence[File]) -> dict[tuple[str, str], Value]:
    """By event and analysis type."""
    found: dict[tuple[str, str], Value] = {}
    for file in files:
        for line, _, row in _table(file, ["Init", "Calc. Prob"]):
            name, value = row["name"], number(row["calcprob"])
            frequency = row["init"] == "I" or (value > 1 and row.get("fdt") == _FREQUENCY)
            own = Value(value, frequency, bool(row.get("udt")), row.get("fdt") == _FAULT_TREE)
            analysis = analysis_of(row.get("analysistype", ""), row.get("phasetype", ""))
            if (first := found.setdefault((name, analysis), own).value) != value and value == value:
                message = f"{name} has {row['calcprob']} here, and {first:.3E} before. Keep one."
                raise file.fault(line, message)
    return found


def read_descriptions(files: Sequence[File]) -> dict[str, str]:
    return {
        row["name"]: row["descriptions"]
        for file in files
        for _, _, row in _table(file, ["Descriptions"])
    }


def read_templates(files: Sequence[File]) -> set[str]:
    """A row ends: is template, template name, a T or F for each thing taken from that, project.

    The header has one cell for all those flags, so the row is read from its end.
    """
    found = set()
    for file in files:
        for _, (name, *cells) in file.rows():
            flags = len(list(takewhile(("T", "F").__contains__, reversed(cells[:-1])))) or 1
            if not name.startswith("*") and len(cells) >= flags + 3 and cells[-flags - 3] == "Y":
                found.add(name)
    return found


def read_initiators(files: Sequence[File]) -> dict[str, str]:
    """By event tree."""
    return {
        row["name"]: row["initevent"]
        for file in files
        for _, _, row in _table(file, ["Init Event"])
    }


def read_totals(files: Sequence[File]) -> dict[tuple[str, str], float]:
    """SAPHIRE's own, by sequence and analysis type."""
    found = {}
    for file in files:
        for line, heading, row in _table(file, ["MinCut"]):
            if len(heading) != 3:
                raise file.unknown(line, "a heading with the project, the tree and the analysis")
            _, tree, analysis = heading
            name = f"{tree}:{row['name']}"
            found[name, analysis_of(*analysis.split("/")[:2])] = number(row["mincut"])
    return found
