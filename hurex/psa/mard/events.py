"""An export's tables: events (.BEI, .BED, .BEA), initiators (.ETA) and stated totals (.SQA).

The export is SAPHIRE's MAR-D. A line that starts with * is a comment or, as "* Name, ...", the
header of a table. A section has a heading, such as "PROJECT =", and may end with ^EOS. A column's
key is its header without case, spacing or punctuation.
"""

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
    """An event's value for one analysis type. A `derived` one is the total of a fault tree."""

    value: float
    frequency: bool
    uncertain: bool
    derived: bool = False


def analysis_of(kind: str, phase: str = "") -> str:
    """The name of an analysis type and phase, such as "FIRE/CD". SAPHIRE's default is `USUAL`."""
    name = f"{kind.strip() or 'RANDOM'}/{phase.strip() or 'CD'}".upper()
    return USUAL if name == "RANDOM/CD" else name


def number(text: str) -> float:
    """The finite number in a cell, or NaN for a blank and for SAPHIRE's own mark of one."""
    try:
        value = float(text)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _table_rows(
    file: File, needed: Sequence[str]
) -> Iterator[tuple[int, list[str], dict[str, str]]]:
    """Yields each row's line number, the cells of its section's heading, and its cells by key.

    The header and every row must have the columns that are `needed`.
    """
    headers: list[str] = []
    heading: list[str] = []
    for line, cells in file.rows():
        if cells[0].startswith("*"):
            if key(cells[0]) == "name":
                headers = list(map(key, cells))
                if not set(map(key, needed)) <= set(headers):
                    raise file.layout_error(line, f"a header with {' and '.join(needed)}")
        elif cells[0] == "^EOS":
            headers = []
        elif not headers or cells[-1].endswith("="):  # a heading, whose = may be on its own line
            if cells != ["="]:
                heading = [cell.rstrip(" =") for cell in cells]
            if len(cells) > 3:  # Too long for a heading, so it is a row that lacks a header.
                raise file.layout_error(line, "a header that starts with * Name")
        elif len(cells) <= max(headers.index(key(name)) for name in ("name", *needed)):
            raise file.layout_error(line, f"a row with {' and '.join(needed)}")
        else:
            yield line, heading, dict(zip(headers, cells, strict=False))


def project_of(file: File) -> str:
    """The name of the project, which is on a file's first line that is no comment."""
    first = next((cells[0] for _, cells in file.rows() if not cells[0].startswith("*")), "")
    return first.rstrip(" =")


def read_values(files: Sequence[File]) -> dict[tuple[str, str], Value]:
    """Reads .BEI files: the value for each pair of an event's name and an analysis type.

    An event is a frequency if it is an initiator, or if it is above 1 and calculated as a
    frequency. A pair that comes again with another value is refused.
    """
    values: dict[tuple[str, str], Value] = {}
    for file in files:
        for line, _, row in _table_rows(file, ["Init", "Calc. Prob"]):
            name, value = row["name"], number(row["calcprob"])
            is_initiator = row["init"] == "I"
            calculation_type, distribution_type = row.get("fdt"), row.get("udt")
            entry = Value(
                value,
                frequency=is_initiator or (value > 1 and calculation_type == _FREQUENCY),
                uncertain=bool(distribution_type),
                derived=calculation_type == _FAULT_TREE,
            )
            analysis = analysis_of(row.get("analysistype", ""), row.get("phasetype", ""))
            first = values.setdefault((name, analysis), entry).value
            if first != value and not math.isnan(value):
                message = f"{name} has {row['calcprob']} here, and {first:.3E} before. Keep one."
                raise file.fault(line, message)
    return values


def read_descriptions(files: Sequence[File]) -> dict[str, str]:
    """Reads .BED files: each event's description, by its name."""
    return {
        row["name"]: row["descriptions"]
        for file in files
        for _, _, row in _table_rows(file, ["Descriptions"])
    }


def read_templates(files: Sequence[File]) -> set[str]:
    """Reads .BEA files: the names of the events that are only templates for others.

    A row ends with these cells: Y if the event is a template; the name of the template that it
    uses; a flag, T or F, for each thing taken from that template; and the project. The header has
    one cell for all the flags, so the row is read from its end.
    """
    templates = set()
    for file in files:
        for _, (name, *cells) in file.rows():
            flags = list(takewhile(lambda cell: cell in ("T", "F"), reversed(cells[:-1])))
            flag_cells = len(flags) or 1  # With no flags, their one cell is still there.
            from_end = flag_cells + 3
            if not name.startswith("*") and len(cells) >= from_end and cells[-from_end] == "Y":
                templates.add(name)
    return templates


def read_initiators(files: Sequence[File]) -> dict[str, str]:
    """Reads .ETA files: the name of each event tree's initiating event, by the tree's name."""
    return {
        row["name"]: row["initevent"]
        for file in files
        for _, _, row in _table_rows(file, ["Init Event"])
    }


def read_totals(files: Sequence[File]) -> dict[tuple[str, str], float]:
    """Reads .SQA files: SAPHIRE's own total for each pair of a sequence and an analysis type."""
    totals = {}
    for file in files:
        for line, heading, row in _table_rows(file, ["MinCut"]):
            if len(heading) != 3:
                raise file.layout_error(
                    line, "a heading with the project, the tree and the analysis"
                )
            _, tree, analysis = heading
            name = f"{tree}:{row['name']}"
            totals[name, analysis_of(*analysis.split("/")[:2])] = number(row["mincut"])
    return totals
