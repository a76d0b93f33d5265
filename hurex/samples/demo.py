"""The demonstration folder: each sample as a file, a store of its own and a report."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle
from pathlib import Path

from hurex.capture.api import propose
from hurex.errors import HurexError
from hurex.files import write_text
from hurex.result import Progress, no_progress
from hurex.review.cells import NO, YES
from hurex.review.runs import Run
from hurex.samples import cooldown, sample_text
from hurex.samples.runs import synthetic_runs
from hurex.samples.synthetic import synthetic_log
from hurex.warehouse import Warehouse

STORES = {"opera_counts.csv": "opera.duckdb", "synthetic_log.csv": "synthetic.duckdb"}
STEPS, RUNS, ACTIONS = (f"tube_rupture_{name}.csv" for name in ("steps", "runs", "actions"))
REVIEW, REVIEWED = "reviewed.xlsx", "runs.duckdb"
ANALYSIS, MODEL = "tube_rupture.yaml", "tube_rupture_psa.csv"
REPORTS = ("opera_report.html", "report.html")


@functools.cache
def sample_files() -> Mapping[str, str]:
    """Returns the text of each sample file, by its name."""
    runs = synthetic_runs()
    return {
        "opera_counts.csv": sample_text("opera_counts.csv"),
        ANALYSIS: sample_text(ANALYSIS),
        MODEL: sample_text(MODEL),
        "synthetic_log.csv": synthetic_log().to_csv(index=False, lineterminator="\n"),
        STEPS: sample_text(STEPS),
        RUNS: runs.runs.to_csv(index=False, lineterminator="\n"),
        ACTIONS: runs.actions.to_csv(index=False, lineterminator="\n"),
        cooldown.STEPS: sample_text(cooldown.STEPS),
        cooldown.ACTIONS: cooldown.synthetic_cooldowns().actions.to_csv(
            index=False, lineterminator="\n"
        ),
    }


def set_up(folder: Path, progress: Progress = no_progress) -> tuple[Warehouse, Warehouse]:
    """Writes the samples, stores and reports into a folder, and overwrites nothing of a user's.

    Returns the store of the published counts and that of the synthetic log.
    """
    files = sample_files()
    stores = {name: Warehouse(folder / store, progress) for name, store in STORES.items()}
    foreign = _foreign_files(folder, stores)
    if foreign:
        raise HurexError(
            f"{foreign[0]} is not as the demo wrote it, and was left alone. "
            "Name a new folder: hurex demo DIR"
        )
    for name, text in files.items():
        write_text(folder / name, text)
    for name, store in stores.items():
        store.load(folder / name)
    review_runs(folder, progress)
    published, synthetic = stores.values()
    published.report(folder / REPORTS[0], title="Published OPERA counts (Kim et al. 2016)")
    synthetic.report(
        folder / REPORTS[1],
        title="Demonstration on a synthetic log",
        calibrate="firth",
        hfe=folder / ANALYSIS,
    )
    return published, synthetic


def _foreign_files(folder: Path, stores: Mapping[str, Warehouse]) -> list[Path]:
    """The files in `folder` that have the demo's names, but may hold a user's work.

    `stores` gives each of the demo's stores by the name of the one sample that it should hold.
    """
    edited_samples = [
        folder / name
        for name, text in sample_files().items()
        if (folder / name).is_file() and (folder / name).read_bytes() != text.encode()
    ]
    stores_of_other_data = [
        store.path
        for name, store in stores.items()
        if store.path.exists() and list(store.sources().table.source) != [name]
    ]
    # The demo writes its reports after its stores, so a report without them may be a user's.
    has_stores = all(store.path.exists() for store in stores.values())
    reports = [] if has_stores else [folder / name for name in REPORTS if (folder / name).exists()]
    return edited_samples + stores_of_other_data + reports


def review_runs(folder: Path, progress: Progress = no_progress) -> None:
    """Writes the sample review and loads it. A file that exists stays, as it may be a user's."""
    if not (folder / REVIEW).exists():
        write_review(folder, folder / REVIEW, progress)
    if not (folder / REVIEWED).exists():
        Warehouse(folder / REVIEWED, progress).load(folder / REVIEW)


def write_review(folder: Path, path: Path, progress: Progress = no_progress) -> None:
    """Writes to `path` a finished review of the sample runs, whose files are in `folder`.

    A review is the workbook in which a person decides each step's outcome. Here each step gets the
    outcome that the simulation gave it. The others stay blank, which means success in a run that is
    marked as watched. A run's `responses` are its steps, and its `acts` its unsafe acts.
    """
    result = propose(folder / STEPS, folder / ACTIONS, runs=folder / RUNS, progress=progress)
    review, simulated = result.review(), synthetic_runs().planted
    outcomes = simulated.set_index(["record", "step"]).outcome.to_dict()
    # Of the errors that no log shows, three in four are recovered.
    recovered = cycle(["yes", "yes", "yes", "no"])
    for index, run in enumerate(review.runs):
        task_ids_with_logged_error, responses = {act.task_id for act in run.acts}, []
        for row in run.responses:
            row = replace(row, outcome=outcomes.get((row.record, row.step), ""))
            if row.erred and row.task_id not in task_ids_with_logged_error:
                row = row.with_cells({"recovered": next(recovered)})
            responses.append(row)
        overview = replace(run.overview, reviewer="synthetic", watched=YES)
        acts = [replace(act, recovered=act.recovered or NO) for act in run.acts]
        review.runs[index] = Run(overview, tuple(responses), tuple(acts))
    result.save(path, review)
