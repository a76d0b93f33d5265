"""`hurex debrief`: one run, step by step, beside the other crews' runs.

In the rows, `own` marks the debriefed run, and `rated` marks steps, as against unplanned actions.
Times are in seconds: `elapsed` and the time limit `due_by` count from the run's start, and
`since_cue` from the step's cue, such as an alarm. A review is a source in which a person has judged
each step of a run.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import pandas as pd

from hurex.files import PAGE_SUFFIXES, PathLike
from hurex.names import level_key
from hurex.notices import note
from hurex.result import Result, TableRow
from hurex.stats import peers
from hurex.store import runs
from hurex.store.selection import require_data, select
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.outcomes import EOO, SUCCESS, TIMING
from hurex.taxonomy.proposals import OF_ACTS, REVIEW, STEP_INSTRUCTION
from hurex.warehouse import selecting, step_times

IN_TIME, LATE, NOT_DONE, NOT_TIMED = "in time", "late", "not done", "not timed"
_STEP = ["procedure", "step", "task_type"]
_OF_THE_ACT = ["outcome", "act_time", "description", "recovered", *OF_ACTS]
_OF_THE_RUN = ["record", "scenario", "crew", "date", "reviewer", "watched_for", "source"]
_COLUMNS = [
    *("record", "procedure", "step", "task_id", "instruction", "task_type", "outcome", "count"),
    *("cue_at", "marked_at", "done_at", "took", "limit", "verdict"),
    *("description", "recovered", *OF_ACTS),
]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DebriefResult(Result):
    """`table` has a row for each step and each unplanned action; `tables["run"]` describes the run.

    Times are in seconds. Those whose names end in `_at` count from the run's start. `took`, `limit`
    and the others' times count from `cue_at`, where the step has one.
    """

    view: ClassVar[str] = "debrief"
    taxonomy: Taxonomy

    def write(self, path: PathLike) -> None:
        """Saves the debrief.

        Args:
            path: An .html file for the page to print; or .csv, .json, .xlsx or .txt.

        Raises:
            UsageError: The name has another ending.
            HurexError: The file cannot be written.
        """
        if Path(path).suffix.lower() in PAGE_SUFFIXES:
            self._output("report.debrief").write(self, path)
        else:
            super().write(path)


def debrief(path: Path, record: str, taxonomy: str | None) -> DebriefResult:
    """The run called `record` in the store at `path`, with each step beside other crews' runs.

    `taxonomy` is needed only if several taxonomies have a run of that name.
    """
    with selecting.catalog(path) as catalog:
        require_data(catalog)
        run, taxonomy_name = runs.find_run(catalog, record, taxonomy)
        selection = select(catalog, catalog.taxonomies[taxonomy_name], task=None, where=None)
        rows = _one_row_per_step(runs.run_and_peer_rows(selection, run))
    this_run = _add_times_and_verdicts(rows[rows.own])
    others = rows[~rows.own & rows.rated]
    facts = this_run[_OF_THE_RUN].head(1).reset_index(drop=True)
    if pd.notna(crew := facts.crew[0]):
        others = others[others.crew != crew]
    # `team` is the crew, where a run that names none counts as a crew of its own.
    others = others.assign(team=others.crew.astype(object).fillna(others.run))
    comparison = _Comparison(others)
    compared = pd.DataFrame([comparison.of(row) for row in this_run.itertuples()], this_run.index)
    notices = []
    if comparison.reworded:
        notices.append(
            note(
                "step_reworded",
                "Step {steps:list:8} had another wording in some runs. Those are left out of its "
                "comparison.",
                steps=list(comparison.reworded),
            )
        )
    return DebriefResult(
        table=this_run[_COLUMNS].join(compared).reset_index(drop=True),
        tables={"run": facts},
        notices=tuple(notices),
        taxonomy=selection.taxonomy,
    ).marked(bool(this_run.synthetic.any()))


def _one_row_per_step(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with one for each performance of a step, and with its times.

    A review stores a mistimed step twice: as done, and then as a timing error. The first row takes
    over the error's details, and the second is dropped.

    `finished` says whether the step was ever done right, and `elapsed` becomes the time of that.
    `marked_at` is the time of the act itself. `loop_pass` counts a run's repeats of a step, from 0.
    """
    rows = rows.rename(columns={STEP_INSTRUCTION: "instruction"})
    rows = rows.assign(finished=~step_times.unfinished(rows))
    # Both come from the same `row` of the source file.
    second_row = (
        rows.duplicated(["run", "row"]) & (rows.outcome == TIMING) & (rows.layout == REVIEW)
    )
    first_row = second_row.shift(-1, fill_value=False)
    for name in _OF_THE_ACT:
        from_next_row = rows[name].shift(-1)
        rows[name] = rows[name].mask(first_row, from_next_row)
    rows = rows[~second_row]
    # An omission's `elapsed` may be only how long it was watched.
    elapsed_unless_omitted = rows.elapsed.mask(rows.outcome == EOO)
    rows = rows.assign(
        marked_at=step_times.act_times(rows).fillna(elapsed_unless_omitted),
        elapsed=step_times.finished_at(rows, rows.elapsed),
    )
    return rows.assign(loop_pass=rows.groupby(["run", *_STEP], dropna=False).cumcount())


def _verdict(row: TableRow) -> str | None:
    """Whether a step met its time limit, or None if it has none."""
    if pd.isna(row.due_by):
        return None
    if not row.finished:
        return NOT_DONE
    if pd.isna(row.elapsed):
        return NOT_TIMED
    return LATE if row.elapsed > row.due_by else IN_TIME


def _add_times_and_verdicts(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with `cue_at`, `done_at`, `took`, `limit` and `verdict`.

    `cue_at` and `done_at` count from the run's start. The time taken and its limit count from the
    cue. The verdict says whether the limit was met.
    """
    cue_at = (rows.elapsed - rows.since_cue).round(6)
    cue = cue_at.fillna(0)  # a step with no cue is timed from the run's start
    done_at = rows.elapsed.where(rows.finished & rows.rated)
    return rows.assign(
        done_at=done_at,
        cue_at=cue_at,
        took=(done_at - cue).round(6),
        limit=(rows.due_by - cue).round(6),
        verdict=pd.Series(map(_verdict, rows.itertuples()), rows.index, dtype=object),
    )


class _Comparison:
    """Compares the steps of one run with the other crews' rows.

    `_by_step` has those rows by `_STEP`, and `_none` is an empty table like them. `_totals` has
    their errors and performances (`count`) by procedure. Their `team` is the crew, or else the run.
    """

    def __init__(self, others: pd.DataFrame) -> None:
        """Indexes the `others`, the other crews' rows, by step, and totals them by procedure."""
        others = others.assign(
            errors=others["count"].where(others.outcome != SUCCESS, 0),
            procedure=others.procedure.fillna(""),
        )
        self._none = others.head(0)
        self._by_step = dict(iter(others.groupby(_STEP)))
        self._totals = others.groupby("procedure")[["errors", "count"]].sum()
        # The steps, as an ordered set, whose instruction was worded otherwise in some other run.
        self.reworded: dict[str, None] = {}

    def _same_step(self, row: TableRow, procedure: str) -> pd.DataFrame:
        """The other crews' rows of the step in `row`, which belongs to `procedure` ("" for none).

        Rows where that step number had another instruction are left out, and the step is noted in
        `reworded`.
        """
        peer_rows = self._by_step.get((procedure, row.step, row.task_type), self._none)
        if pd.isna(row.instruction):
            return peer_rows
        wordings = peer_rows.instruction.dropna().unique()
        other_wordings = [
            text for text in wordings if level_key(text) != level_key(row.instruction)
        ]
        if other_wordings:
            self.reworded[row.step] = None
        return peer_rows[~peer_rows.instruction.isin(other_wordings)]

    def of(self, row: TableRow) -> dict[str, object]:
        """How many other crews and runs erred at the step in `row`, and how long they took.

        `many_err` is true if more crews erred here than the procedure's other steps would suggest.
        """
        procedure = row.procedure if pd.notna(row.procedure) else ""
        peer_rows = self._same_step(row, procedure)
        crews = peer_rows.groupby("team", sort=False)[["errors", "count"]].sum()
        many = False
        if len(crews):
            errors_elsewhere, tries_elsewhere = self._totals.loc[procedure] - crews.sum()
            many = peers.many_err(
                crews.errors.to_numpy(),
                crews["count"].to_numpy(),
                errors_elsewhere,
                tries_elsewhere,
            )
        return {
            "other_runs": peer_rows.run.nunique(),
            "other_runs_erred": peer_rows.run[peer_rows.errors > 0].nunique(),
            "other_crews": len(crews),
            "other_crews_erred": int((crews.errors > 0).sum()),
            "many_err": many,
            **self._times(row, peer_rows),
        }

    @staticmethod
    def _times(row: TableRow, peer_rows: pd.DataFrame) -> dict[str, object]:
        """How many of `peer_rows`, the other crews' rows of this step, finished, and how soon.

        Only rows of the same scenario and the same pass through a loop are compared with `row`,
        since a step comes sooner in one scenario than in another.
        """
        same_scenario = (
            peer_rows.scenario.isna()
            if pd.isna(row.scenario)
            else peer_rows.scenario == row.scenario
        )
        peer_rows = peer_rows[same_scenario & (peer_rows.loop_pass == row.loop_pass)]
        has_cue = pd.notna(row.cue_at)
        times = peer_rows.since_cue if has_cue else peer_rows.elapsed
        times = times[peer_rows.finished].dropna()
        never = int((~peer_rows.finished).sum())
        time_range = peers.time_range(times.to_numpy(float), never)
        return {
            "others_timed": len(times),
            "others_not_done": never,
            **{f"others_{name}": value for name, value in time_range._asdict().items()},
        }
