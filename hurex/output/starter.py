"""Starter files for a task analysis."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path

from hurex.errors import UsageError
from hurex.files import PathLike, refuse_existing, write_text
from hurex.hfe.analysis import read_entries
from hurex.hfe.entries import FIELDS
from hurex.hfe.vocabulary import DRIVERS, ERROR_MODES
from hurex.output.workbook import HEADING, new_workbook

_HELP = (
    "Replace the example with your own analysis, save, and run: hurex hfe FILE.xlsx",
    "steps: id is an outline number; a row with rows under it is a goal. Error codes are below.",
    "steps: hfe names the outcome at stake and is inherited; none screens a step out.",
    "steps: task_type and recovery_failure (a probability) serve the HEP measured from a store.",
    "steps: observed_as names the step in the store, or several, in its event's procedure.",
    "events: diagnosis and action take nominal, or such as stress=high, complexity=moderate.",
    "events: a blank worksheet is nominal if the steps' errors call for it; none omits it.",
    "events: hep, error_factor, method and source give a mean by any method, in place of ratings.",
    "events: use (updated or measured) with a use_reason lets good training runs lower the HEP.",
    "events: after names the failure before; dependence is a level, or crew=..., and so on.",
    "events: recovery_in_psf is yes if a rating credits it; recovers names another event.",
    "events: last_step and available_time (such as 20min) give the chance of being late.",
    "events: available_time counts from cue_step, or from the start of a run if that is blank.",
    f"drivers: effect is positive, negative or n/a. The drivers are {', '.join(DRIVERS)}.",
    "settings: psa_events lists the PSA's own events; joint_floor is the least joint HEP.",
    *(f"{code}: {meaning}" for code, meaning in ERROR_MODES.items()),
)


Sections = Mapping[str, Sequence[Mapping[str, str]]]
"""A task analysis: for each section, such as "steps", its rows of texts by field name."""


def _check_path(path: PathLike) -> None:
    """Refuses a file that exists, or whose name is not that of YAML or of a workbook."""
    refuse_existing(path)
    if Path(path).suffix.lower() not in (".yaml", ".yml", ".xlsx"):
        raise UsageError(f"A starter's name must end in .yaml or .xlsx; {path} does not.")


def _is_yaml(path: PathLike) -> bool:
    return Path(path).suffix.lower() != ".xlsx"


def write_starter(path: PathLike) -> None:
    """Writes the example of a task analysis, as YAML or as a workbook by the file's name."""
    _check_path(path)
    with resources.as_file(resources.files("hurex.hfe") / "starter.yaml") as starter:
        if _is_yaml(path):
            write_text(path, starter.read_text("utf-8"))
        else:
            write_workbook(starter, path)


def write_sections(sections: Sections, path: PathLike) -> None:
    """Writes these steps, events and settings as a task analysis, in YAML or as a workbook."""
    _check_path(path)
    if not _is_yaml(path):
        _write_sheets(sections, path)
        return
    import yaml

    without_blanks = {
        section: [{name: text for name, text in row.items() if text} for row in rows]
        for section, rows in sections.items()
    }
    (settings,) = without_blanks["settings"]
    document = settings | {"steps": without_blanks["steps"], "events": without_blanks["events"]}
    write_text(path, yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=100))


def write_workbook(analysis: Path, path: PathLike) -> None:
    """Writes the task analysis in the file `analysis` as a workbook."""
    sections = read_entries(analysis).sections
    _write_sheets(
        {name: [entry.cells for entry in entries] for name, entries in sections.items()}, path
    )


def _write_sheets(sections: Sections, path: PathLike) -> None:
    """Writes a sheet for each section, and one of help.

    Every cell is text, or Excel would turn the step number 1.10 into 1.1.
    """
    with new_workbook(path) as book:
        book.set_properties({"created": dt.datetime(2000, 1, 1)})  # the same bytes each time
        bold = book.add_format(HEADING)
        as_text = book.add_format({"num_format": "@", "text_wrap": True, "valign": "top"})
        for section, entries in sections.items():
            sheet = book.add_worksheet(section)
            sheet.freeze_panes(1, 0)
            for column, name in enumerate(FIELDS[section]):
                longest = max(len(name), *(len(entry.get(name, "")) for entry in entries), 0)
                sheet.set_column(column, column, min(longest + 3, 45), as_text)
                sheet.write_string(0, column, name, bold)
                for row, entry in enumerate(entries, 1):
                    sheet.write_string(row, column, entry.get(name, ""), as_text)
        sheet = book.add_worksheet("help")
        for row, line in enumerate(_HELP):
            sheet.write_string(row, 0, line)
