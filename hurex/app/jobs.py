"""Long calls, each in a process of its own, so that it can be cancelled at any moment."""

from __future__ import annotations

import datetime as dt
import json
import multiprocessing
import secrets
import shutil
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from hurex.app import worker
from hurex.app.calls import Call
from hurex.app.folder import Folder
from hurex.app.outputs import Shown
from hurex.errors import UsageError
from hurex.files import write_text
from hurex.names import quote
from hurex.store.app_folder import JOBS

RUNNING, FINISHED, FAILED, CANCELLED, INTERRUPTED = (
    "running",
    "finished",
    "failed",
    "cancelled",
    "interrupted",
)
MOST_RUNNING = 2
_ASKED, _CANCELLED = "asked.json", "cancelled"


@dataclass(frozen=True, kw_only=True)
class Job:
    """One long call: what was asked, how far it is, and its result or error."""

    id: str
    folder: Path
    title: str
    command: str
    started: str
    version: str
    """Of the store, when it started."""
    status: str
    shown: Shown | None
    """The result as its page shows it, once it has finished."""
    error: str | None


def _read(path: Path) -> dict[str, Any]:
    """A JSON file's content, or nothing if it has not been written."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return {}


class Jobs:
    """Starts, lists and stops jobs. Each has a folder, so its result outlasts the app."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._processes: dict[str, BaseProcess] = {}
        self._job_of_request: dict[tuple[str, str, str], str] = {}

    def start(self, title: str, call: Call, version: str, project: str) -> str:
        """Starts a call in a process of its own, and returns its job's name.

        `version` marks the store's content, so that a result can say when that has changed.
        `project` is the name of the SAPHIRE project in any export. A call that is running already,
        as after a double click, is not started again.
        """
        request = call.line(), version, project
        if self.is_running(earlier := self._job_of_request.get(request, "")):
            return earlier
        if sum(process.is_alive() for process in self._processes.values()) >= MOST_RUNNING:
            raise UsageError(f"{MOST_RUNNING} are running already. Wait for one, or cancel it.")
        now = dt.datetime.now()
        name = f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
        job_folder = self.folder.made(JOBS) / name
        description = {"title": title, "command": call.line(), "started": f"{now:%Y-%m-%d %H:%M}"}
        write_text(job_folder / _ASKED, json.dumps(description | {"version": version}))
        # A fork would copy the server's threads and locks.
        process = multiprocessing.get_context("spawn").Process(
            target=worker.work, args=(call, job_folder, self.folder, project), daemon=True
        )
        process.start()
        self._processes[name], self._job_of_request[request] = process, name
        return name

    def is_running(self, name: str) -> bool:
        """Whether the job's process is alive."""
        return name in self._processes and self._processes[name].is_alive()

    def get(self, name: str) -> Job:
        """Returns one job, with its status as its folder and its process show it.

        The process writes its result or its error to the file `worker.END` as its last act.
        """
        # Asked first: a process that has ended has written all that it will.
        running, job_folder = self.is_running(name), self.folder.find(JOBS, name)
        if not (description := _read(job_folder / _ASKED)):
            raise UsageError(f"{quote(name)} is no model or report.")
        ending = _read(job_folder / worker.END)
        if ending:
            status = FAILED if "error" in ending else FINISHED
        elif running:
            status = RUNNING
        else:
            status = CANCELLED if (job_folder / _CANCELLED).exists() else INTERRUPTED
        shown = Shown(**ending) if status == FINISHED else None
        return Job(
            id=name,
            folder=job_folder,
            **description,
            status=status,
            shown=shown,
            error=ending.get("error"),
        )

    def all(self) -> list[Job]:
        """All jobs, the newest first."""
        names = reversed(self.folder.names(JOBS))
        return [self.get(name) for name in names if _read(self.folder.root / JOBS / name / _ASKED)]

    def progress(self, name: str) -> dict[str, Any]:
        """What a running job is doing and, when known, the fraction done."""
        return _read(self.folder.find(JOBS, name) / worker.PROGRESS)

    def cancel(self, name: str) -> None:
        """Ends a job's process, if it is running."""
        if self.is_running(name):
            (self.folder.find(JOBS, name) / _CANCELLED).touch()
            self._processes[name].kill()
            self._processes[name].join()

    def cancel_all(self) -> None:
        """Ends the processes of all jobs."""
        for name in self._processes:
            self.cancel(name)

    def delete(self, name: str) -> None:
        """Ends a job, and deletes its files."""
        self.cancel(name)
        shutil.rmtree(self.get(name).folder)
