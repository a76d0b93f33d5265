"""Capture: read the three tables, and propose for each run."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import pandas as pd

from hurex.capture.control_flow import Follower
from hurex.capture.entries import Entry
from hurex.capture.input_checks import check_cues, check_values, foreign_tags
from hurex.capture.log import Log
from hurex.capture.log_quality import Doubts
from hurex.capture.plan import Devices, Plan
from hurex.capture.proposals import Proposal, of_steps, of_unguided
from hurex.capture.review import Review, drafted
from hurex.capture.runs import Run, read_runs
from hurex.capture.sources import ACTIONS, RUNS, Reader
from hurex.capture.steps import read_steps
from hurex.errors import UsageError
from hurex.files import PathLike, expanded
from hurex.ingest.load import flattened
from hurex.ingest.mapping import load_mapping
from hurex.names import as_list, hint, listed, near, pick, plural, quote
from hurex.options import takes
from hurex.requests.data import CaptureRequest, Source
from hurex.result import Progress, Result, no_progress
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
        """The rows of the workbook, with no decision made."""
        return drafted(self.table, self.runs.values(), self.synthetic, self.log_doubts)

    def save(self, path: PathLike, review: Review | None = None) -> list[str]:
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
        `save` writes the review. Other table: runs.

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
            "Give action logs, --runs, or both. With --runs alone you get a checklist."
        )
    procedures = read_steps(request.steps, reader)
    reader.stop_at_problems()
    devices = Devices(procedures.values())
    reader.cues = devices.cues - devices.groups.keys()
    table = (
        None
        if request.runs is None or _is_the_log(request.runs, logs)
        else reader.read(request.runs, RUNS)
    )
    log = Log(reader)
    for number, each in enumerate(logs):
        progress("Reading the logs", number / len(logs))
        log.add(each, with_runs=table is None)
    known = read_runs(log.overviews if table is None else [table], procedures, reader)
    reader.check_mapping()
    reader.stop_at_problems()
    if strangers := [name for name in log.parts if name not in known]:
        reader.notices.append(
            f"In the log but not among the runs, so left out: {listed(strangers, 5)}."
        )
    chosen = {
        name: known[name] for name in (pick(n, known, "run") for n in as_list(request.record))
    } or known
    doubts = Doubts(log) if logs else None
    proposals = _match(chosen, devices, doubts, reader, request.passes, progress)
    marks = (run.overview.get("synthetic", "") for run in chosen.values())
    return CaptureResult(
        table=proposals,
        tables={"runs": _tallies(proposals)},
        notices=tuple(dict.fromkeys([*reader.notices, *(doubts.notices() if doubts else ())])),
        log_doubts=doubts.of_run if doubts else {},
        runs=chosen,
        taxonomy=rules.taxonomy,
    ).marked(rules.synthetic or "true" in map(flag_of, marks))


def logged_runs(log: Source, *, mapping: PathLike | None = None) -> list[str]:
    """The names that a log gives its runs."""
    reader = Reader(load_mapping(mapping), None)
    entries = Log(reader)
    entries.add(log, with_runs=False)
    return list(entries.parts)


def _logs(actions: Sequence[Source | Iterable[Source]], reader: Reader) -> list[Source]:
    """Each file or data frame."""
    found: list[Source] = []
    for source in flattened(actions) if any(map(_is_given, actions)) else ():
        if isinstance(source, pd.DataFrame):
            found.append(source)
            continue
        for path in expanded(source):
            if path.is_dir():
                found += files_in(
                    path, reader.notices, reader.options(ACTIONS), {*SUFFIXES, ".xes"}
                )
            else:
                found.append(path)
    return found


def _is_given(source: object) -> bool:
    return not isinstance(source, list | tuple) or bool(source)


def _is_the_log(runs: Source, logs: list[Source]) -> bool:
    """A workbook may hold both tables, but a text file that is both is one table."""
    if isinstance(runs, pd.DataFrame) or Path(runs).suffix.lower() in WORKBOOK_SUFFIXES:
        return False
    return any(isinstance(log, Path) and log.resolve() == Path(runs).resolve() for log in logs)


def _match(
    runs: dict[str, Run],
    known: Devices,
    doubts: Doubts | None,
    reader: Reader,
    passes: int,
    progress: Progress,
) -> pd.DataFrame:
    """`doubts` has the log, and is None for a checklist."""
    log = doubts.log if doubts else None
    if log:
        used = dict.fromkeys(each for run in runs.values() for each in run.procedures)
        steps = [step for procedure in used for step in procedure.steps]
        check_cues(steps, log, {*known.groups, *known.cues}, reader)
        check_values(steps, log, reader)
        if untimed := [step.name for step in steps if step.within and not step.actions]:
            reader.notices.append(
                f"Step {listed(untimed, 8)} has a time limit and no action, so no log can show "
                "that it was late. Only an observer can time it."
            )
    follower_for = functools.cache(lambda own: Follower(own, known, passes - 1))
    unguided_type = reader.mapping.taxonomy.unguided
    frames, rows = [], list[Proposal]()
    for number, run in enumerate(runs.values(), 1):
        follower = follower_for(run.procedures)
        entries = _entries(run, follower.plan, log, reader) if log else []
        if reader.problems:
            continue
        course, alignment = follower.follow(run, entries)
        own = of_steps(run.record, course, alignment, entries[-1] if entries else None)
        if doubts:
            doubts.add(run.record, course, alignment.found, own, entries)
        rows += own + of_unguided(run.record, course, alignment, unguided_type)
        if number % _RUNS_AT_ONCE == 0 or number == len(runs):
            frames.append(pd.DataFrame(rows, columns=Proposal._fields).astype(_TYPES))
            rows = []
            progress("Matching", number / len(runs))
    reader.stop_at_problems()
    if log and log.early:
        entries_left = plural(sum(log.early.values()), "entry", "entries")
        reader.notices.append(
            f"Left out {entries_left} from before the start of {listed(log.early, 5)}."
        )
    return pd.concat(frames, ignore_index=True)


def _entries(run: Run, plan: Plan, log: Log, reader: Reader) -> list[Entry]:
    if run.record not in log.parts:
        if plan.asking:
            advice = hint(run.record, log.parts) if near(run.record, log.parts) else ""
            message = (
                f"{quote(run.record)} has no entry in the log. Add its log or correct its id; or "
                f"capture it alone, with no log, as a checklist. {advice}"
            )
            reader.problems.append(run.problem(message.strip()))
        return []
    entries = log.entries(run)
    if problem := foreign_tags(run, plan, entries):
        reader.problems.append(problem)
    return entries


def _tallies(table: pd.DataFrame) -> pd.DataFrame:
    counts = table.groupby(["record", "proposed"], sort=False).size().unstack(fill_value=0)
    counts = counts.reindex(index=table.record.unique(), columns=PROPOSALS, fill_value=0)
    return counts.rename_axis(index="record", columns=None).reset_index()
