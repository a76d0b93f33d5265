"""What a job's process does: one call, and then all the files that its page offers."""

from __future__ import annotations

import json
import multiprocessing
import os
import signal
import threading
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from hurex import process
from hurex.app import outputs
from hurex.app.calls import Call
from hurex.app.folder import Folder
from hurex.app.wording import for_a_page
from hurex.errors import HurexError
from hurex.files import write_text
from hurex.notices import note
from hurex.result import Exportable, Result
from hurex.sparh.calibration.api import CalibrationResult
from hurex.store.app_folder import PROFILES
from hurex.warehouse.study import Study

PROGRESS, END = "progress.json", "end.json"
REPORT, PROFILE, PROPOSAL = "study.html", "calibrated.toml", "proposed-rules.toml"


def work(call: Call, job_folder: Path, folder: Folder, project: str) -> None:
    """Makes the call, and writes its progress and its result or error to the job's folder.

    `folder` is the app's own, which keeps any calibrated profile. `project` is the name of the
    SAPHIRE project in any export.
    """
    # Ctrl-C reaches every process of the terminal, and it is for the server to end this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    process.tune()

    def progress(task: str, fraction: float | None) -> None:
        # Windows cannot replace a file while the server reads it.
        with suppress(HurexError):
            write_text(job_folder / PROGRESS, json.dumps({"task": task, "fraction": fraction}))

    try:
        result = call.run(progress)
        progress("Writing the results", None)
        end = asdict(_save(result, job_folder, folder, project))
    except (HurexError, OSError) as error:
        end = {"error": for_a_page(error)}
    except MemoryError:
        end = {"error": "Out of memory. Narrow the filters, or try fewer attributes."}
    write_text(job_folder / END, json.dumps(end))


def _end_with_the_server() -> None:
    """Waits until the server's process has ended, and then ends this one."""
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(1)


def _save(result: Result, job_folder: Path, folder: Folder, project: str) -> outputs.Shown:
    """Writes every plot and download now, since the result itself ends with this process.

    They go to `job_folder`, and a calibrated profile also to the app's `folder`. `project` names
    the SAPHIRE project. Returns what the job's page is to show.
    """
    shown = outputs.shown(result)
    downloads, notices = dict(shown.downloads), list(result.notices)
    if isinstance(result, Study):
        result.write(job_folder / REPORT)
        return replace(shown, downloads={REPORT: "Download the report"})
    for name in (*shown.plots, *downloads):
        outputs.write(result, job_folder / name)
    if isinstance(result, CalibrationResult):
        result.profile.save(job_folder / PROFILE)
        result.profile.save(folder.made(PROFILES) / f"calibrated-{job_folder.name}.toml")
        downloads[PROFILE] = "Profile"
        if "proposals" in result.tables:
            result.write_proposal(job_folder / PROPOSAL)
            downloads[PROPOSAL] = "Proposed rules"
    psa_exports = outputs.EXPORTS if isinstance(result, Exportable) else {}
    for name, label in psa_exports.items():
        try:
            notices += outputs.write(result, job_folder / name, project)
            downloads[name] = f"PSA export: {label}"
        except HurexError as error:
            template = "No export for {label}. {reason}"
            notices.append(note("no_export", template, label=label, reason=error.message))
    return replace(shown, downloads=downloads).noting(notices)
