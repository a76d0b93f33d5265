"""Capture: read the three tables, and propose for each run.

The tables are the procedure steps, the runs and the action logs. With no log, the result is a
*checklist* for an observer. A *cue* is an alarm or a reading that makes a step due, and an
*unguided* action is one that no step asks for. The `reader` collects problems and notices.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import pandas as pd

from hurex.capture.control_flow import RunAligner
from hurex.capture.entries import Entry
from hurex.capture.input_checks import check_cues, check_values, foreign_tags
from hurex.capture.log import Log
from hurex.capture.log_quality import LogQuality
from hurex.capture.proposals import Proposal, step_proposals, unguided_proposals
from hurex.capture.review import draft_review
from hurex.capture.runs import Run, read_runs
from hurex.capture.sources import ACTIONS, RUNS, Reader
from hurex.capture.step_graph import Devices, StepGraph
from hurex.capture.steps import read_steps
from hurex.errors import UsageError
from hurex.files import PathLike, expanded
from hurex.ingest.load import flatten_sources
from hurex.ingest.mapping import load_mapping
from hurex.messages import Message
from hurex.names import as_list, hint, near, pick, quote
from hurex.notices import Notice, note
from hurex.options import takes
from hurex.requests.data import CaptureRequest, Source
from hurex.result import Progress, Result, no_progress
from hurex.review.runs import Review
from hurex.tables.folders import files_in
from hurex.tables.reader import SUFFIXES, WORKBOOK_SUFFIXES
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.attributes import flag_of
from hurex.taxonomy.proposals import PROPOSALS

_RUNS_AT_ONCE = 200
"""Rows as Python objects take five times the memory of a table."""
_TYPES = dict.fromkeys(Proposal._fields, "str")
_TYPES |= dict.fromkeys(("elapsed", "first_action", "cue_time", "since_cue"), "float")
_TYPES |= {"recovered": "boolean", "loop_pass": "Int64"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CaptureResult(Result):
    """`table` has a proposal for each step and unguided action; `tables["runs"]` counts them."""

    view: ClassVar[str] = "capture"
    runs: dict[str, Run]
    taxonomy: Taxonomy
    log_doubts: dict[str, list[str]] = field(default_factory=dict)
    """For some runs, why the log may hide a deviation or make one up. The notices say more."""

    def review(self) -> Review:
        """Returns the review of these proposals, with no decision made."""
        return draft_review(self.table, self.runs.values(), self.synthetic, self.log_doubts)

    def save(self, path: PathLike, review: Review | None = None) -> list[Notice]:
        """Writes the review for a person to fill in. If it exists, what was typed there is kept.

        Args:
            path: An .xlsx file.
            review: What `review()` gave, if a program has entered decisions there.

        Returns:
            Notices on the decisions that were kept, and on those to look at again.

        Raises:
            UsageError: The name does not end in .xlsx.
            DataError: The file exists and is no review.
            HurexError: The file cannot be written.
        """
        return list(self._output("review").save(review or self.review(), self.taxonomy, path))


@takes(CaptureRequest)
def propose(request: CaptureRequest) -> CaptureResult:
    """Matches action logs against procedure steps, and proposes an outcome for each step.

    Returns:
        A row for each step of each run, in a loop for each pass, and for each unguided action. Its
        `save` writes the review. `tables["runs"]` counts each run's proposals of each kind.

    Raises:
        DataError: A table is faulty, a run has no log entries, or its tags match almost nothing.
        UsageError: There are neither logs nor runs, or `record` names no run.
    """
    progress = request.progress or no_progress
    rules = load_mapping(request.mapping).overridden(
        synthetic=request.synthetic, decimal=request.decimal, dates=request.dates
    )
    reader = Reader(rules, request.encoding)
    logs = _logs(request.actions, reader)
    if request.runs is None and not logs:
        raise UsageError(
            Message(
                "Give action logs, {option.runs}, or both. With {option.runs} alone you get a "
                "checklist."
            )
        )
    procedures = read_steps(request.steps, reader)
    reader.stop_at_problems()
    devices = Devices(procedures.values())
    asked_for_by_steps = devices.groups.keys()
    reader.cues = devices.cues - asked_for_by_steps  # the devices that only give cues
    table_of_runs = None
    if request.runs is not None and not _is_the_log(request.runs, logs):
        table_of_runs = reader.read(request.runs, RUNS)
    log = Log(reader)
    for number, source in enumerate(logs):
        progress("Reading the logs", number / len(logs))
        log.add(source, with_runs=table_of_runs is None)
    # Without a table of runs, each run's crew, scenario and so on come from the logs' columns.
    overviews = log.overviews if table_of_runs is None else [table_of_runs]
    all_runs = read_runs(overviews, procedures, reader)
    reader.check_mapping()
    reader.stop_at_problems()
    if unlisted := [record for record in log.rows_by_run if record not in all_runs]:
        reader.notices.append(
            note(
                "unlisted_runs",
                "In the log but not among the runs, so left out: {records:list:5}.",
                records=unlisted,
            )
        )
    records = [pick(typed, all_runs, "run") for typed in as_list(request.record)]
    runs = {record: all_runs[record] for record in records} or all_runs
    quality = LogQuality(log) if logs else None
    proposals = _match(runs, devices, quality, reader, request.passes, progress)
    synthetic_cells = (run.overview.get("synthetic", "") for run in runs.values())
    return CaptureResult(
        table=proposals,
        tables={"runs": _proposal_counts(proposals)},
        notices=(*reader.notices, *(quality.notices() if quality else ())),
        log_doubts=quality.summaries_by_run if quality else {},
        runs=runs,
        taxonomy=rules.taxonomy,
    ).marked(rules.synthetic or "true" in map(flag_of, synthetic_cells))


def logged_runs(log: Source, *, mapping: PathLike | None = None) -> list[str]:
    """Returns the names that an action log gives its runs."""
    reader = Reader(load_mapping(mapping), None)
    entries = Log(reader)
    entries.add(log, with_runs=False)
    return list(entries.rows_by_run)


def _logs(actions: Sequence[Source | Iterable[Source]], reader: Reader) -> list[Source]:
    """Lists the action logs one by one, with folders and wildcards expanded to their files."""
    if all(isinstance(each, list | tuple) and not each for each in actions):
        return []
    logs: list[Source] = []
    for source in flatten_sources(actions):
        if isinstance(source, pd.DataFrame):
            logs.append(source)
            continue
        for path in expanded(source):
            if path.is_dir():
                logs += files_in(path, reader.notices, reader.options(ACTIONS), {*SUFFIXES, ".xes"})
            else:
                logs.append(path)
    return logs


def _is_the_log(runs: Source, logs: list[Source]) -> bool:
    """Whether the table of runs is one of the logs. A workbook may hold both, as two sheets."""
    if isinstance(runs, pd.DataFrame) or Path(runs).suffix.lower() in WORKBOOK_SUFFIXES:
        return False
    return any(isinstance(log, Path) and log.resolve() == Path(runs).resolve() for log in logs)


def _match(
    runs: dict[str, Run],
    devices: Devices,
    quality: LogQuality | None,
    reader: Reader,
    passes: int,
    progress: Progress,
) -> pd.DataFrame:
    """Aligns each run's log to its steps, and returns a row for each proposal.

    `quality` holds the log and gathers its defects; it is None for a checklist. `passes` is how
    many passes of a loop an observer is offered where no log shows them. `devices` are the controls
    and cues of all the procedures.
    """
    log = quality.log if quality else None
    if log:
        _check_steps_against_log(runs, devices, log, reader)
    aligner_for = functools.cache(
        lambda procedures: RunAligner(procedures, devices, spare_passes=passes - 1)
    )
    unguided_type = reader.mapping.taxonomy.unguided
    frames, rows = [], list[Proposal]()
    for number, run in enumerate(runs.values(), 1):
        aligner = aligner_for(run.procedures)
        entries = _entries(run, aligner.graph, log, reader) if log else []
        if reader.problems:
            continue  # the capture will fail, so only gather the other runs' problems
        expected_path, alignment = aligner.align_run(run, entries)
        last_entry = entries[-1] if entries else None
        proposals = step_proposals(run.record, expected_path, alignment, last_entry)
        if quality:
            quality.add(run.record, expected_path, alignment.matches, proposals, entries)
        rows += proposals + unguided_proposals(run.record, expected_path, alignment, unguided_type)
        if number % _RUNS_AT_ONCE == 0 or number == len(runs):
            frames.append(pd.DataFrame(rows, columns=Proposal._fields).astype(_TYPES))
            rows = []
            progress("Matching", number / len(runs))
    reader.stop_at_problems()
    if log and log.entries_before_start:
        reader.notices.append(
            note(
                "entries_before_start",
                "Left out {entries:plural:entry/entries} from before the start of "
                "{records:list:5}.",
                entries=sum(log.entries_before_start.values()),
                records=list(log.entries_before_start),
            )
        )
    return pd.concat(frames, ignore_index=True)


def _check_steps_against_log(
    runs: dict[str, Run], devices: Devices, log: Log, reader: Reader
) -> None:
    """Reports the cues, values and time limits of these runs' steps that the log cannot show."""
    used = dict.fromkeys(each for run in runs.values() for each in run.procedures)
    steps = [step for procedure in used for step in procedure.steps]
    known_devices = {*devices.groups, *devices.cues}  # those that steps ask for, and the cues
    check_cues(steps, log, known_devices, reader)
    check_values(steps, log, reader)
    if untimed := [step.name for step in steps if step.within and not step.actions]:
        reader.notices.append(
            note(
                "limit_without_action",
                "Step {steps:list:8} has a time limit and no action, so no log can "
                "show that it was late. Only an observer can time it.",
                steps=untimed,
            )
        )


def _entries(run: Run, graph: StepGraph, log: Log, reader: Reader) -> list[Entry]:
    """Returns the log's entries for one run, whose steps are in `graph`.

    It reports a run that no log has, unless none of its steps has an action to log; and a log whose
    tags seem to be another procedure's.
    """
    if run.record not in log.rows_by_run:
        has_steps_to_log = bool(graph.steps_by_device)
        if has_steps_to_log:
            advice = hint(run.record, log.rows_by_run) if near(run.record, log.rows_by_run) else ""
            message = (
                f"{quote(run.record)} has no entry in the log. Add its log or correct its id; or "
                f"capture it alone, with no log, as a checklist. {advice}"
            )
            reader.problems.append(run.problem(message.strip()))
        return []
    entries = log.entries(run)
    if problem := foreign_tags(run, graph, entries):
        reader.problems.append(problem)
    return entries


def _proposal_counts(table: pd.DataFrame) -> pd.DataFrame:
    """Counts the proposals, with a row for each run and a column for each kind."""
    counts = table.groupby(["record", "proposed"], sort=False).size().unstack(fill_value=0)
    counts = counts.reindex(index=table.record.unique(), columns=PROPOSALS, fill_value=0)
    return counts.rename_axis(index="record", columns=None).reset_index()
