"""Real processes, killed or starved while they load."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hurex
from tests.store.loader import writing

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")
HUREX = [sys.executable, "-m", "hurex"]
ROWS = 150_000


@pytest.fixture(scope="module")
def big(tmp_path_factory):
    path = tmp_path_factory.mktemp("big") / "big.csv"
    rows = (f"Diagnosing,EOO,R{n % 500},{n * 7919 % 100_003:x}\n" for n in range(ROWS))
    path.write_text("task_type,outcome,record,note\n" + "".join(rows))
    return path


@pytest.fixture
def small(store, write):
    store.load(write("task_type,outcome\nDiagnosing,EOO\n"), name="log")
    return store


def errors(store):
    """The total by three routes, which a half-written store would set apart."""
    totals = {store.hep().table.errors.sum(), store.sources().table.errors.sum()}
    (total,) = totals | {len(store.acts().table)}
    return total


def on_a_disk_with(limit, *words):
    """Runs a command that can write no file beyond so many bytes."""
    starved = (
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit})); "
        "from hurex.cli import main; main()"
    )
    return subprocess.run([sys.executable, "-c", starved, *words], capture_output=True, text=True)


def test_a_killed_load_is_all_or_nothing(small, big):
    shutil.copy(small.path, "before")
    with writing(big):
        start = time.monotonic()
    span, seen = time.monotonic() - start, set()
    assert errors(small) == ROWS
    for share in (0, 0.2, 0.35, 0.5, 0.65, 0.8):
        Path("hurex.duckdb.wal").unlink(missing_ok=True)
        shutil.copy("before", small.path)
        with writing(big) as process:
            time.sleep(share * span)
            process.kill()
        seen.add(errors(small))
    assert {1} <= seen <= {1, ROWS}
    small.load(big, name="log", replace=True)
    assert errors(small) == ROWS


def test_a_killed_first_load_leaves_no_store(store, big):
    with writing(big) as process:
        process.kill()
    assert not store.path.exists()
    store.load(big)
    assert errors(store) == ROWS


@posix
@pytest.mark.parametrize("room", [0, 300_000, 1_200_000, 3_000_000])
def test_a_full_disk(small, big, room):
    done = on_a_disk_with(small.path.stat().st_size + room, "load", big)
    assert "Traceback" not in done.stderr
    if done.returncode:
        assert "The disk is full" in done.stderr
    assert not Path("hurex.duckdb.wal").exists()
    assert errors(small) == (1 if done.returncode else ROWS + 1)
    assert done.returncode or room


def test_two_writers(store, big, write):
    other = write(big.read_text().replace(",R", ",S"), "other.csv")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    both = [subprocess.Popen([*HUREX, "load", path], **pipes) for path in (big, other)]
    for process in both:
        said = process.communicate()[1]
        assert process.returncode == 0 or "nother program" in said
    assert errors(hurex.open()) == ROWS * sum(process.returncode == 0 for process in both)


@posix
@pytest.mark.parametrize("delay", [0, 0.02, 0.08])
def test_ctrl_c(small, big, delay):
    script = (
        "import hurex.ingest.load as m; write = m._Loader._write\n"
        "m._Loader._write = lambda *a: (print(flush=True), write(*a))[1]\n"
        "from hurex.cli import main; main()"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, "load", big], **pipes) as process:
        process.stdout.readline()
        time.sleep(delay)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert errors(small) in (1, ROWS + 1)


@posix
def test_a_closed_pipe(synthetic):
    command = [*HUREX, "hep", "--db", synthetic.path, "--by", "record", "--format", "csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


@posix
def test_a_store_can_be_read_on_a_full_disk(small):
    done = on_a_disk_with(0, "sources")
    assert (done.returncode, done.stderr) == (0, "")
