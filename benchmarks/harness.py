"""Shared by the benchmarks: synthetic logs of any size, and timing of whole processes (POSIX)."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HUREX = [sys.executable, "-m", "hurex"]
_NOT_MEASURED = ["synthetic", "elapsed", "recovered", "put_right_at"]
SAMPLING = ("bayes", "sparh calibrate", "bayes --effects")


# An installation has byte code. A checkout may lack it, and would then compile at every start.
compileall.compile_dir(Path(__file__).resolve().parent.parent / "hurex", quiet=1)


def write_log(path: Path, rows: int) -> Path:
    """Copies of the synthetic log, each with its own seed and records; 32 columns."""
    subprocess.run([sys.executable, __file__, path, str(rows)], check=True)
    return path


def _generate(path: str, rows: int) -> None:
    from hurex.samples.synthetic import synthetic_log

    with open(path, "w", newline="") as file:
        seed = 0
        while rows > 0:
            log = synthetic_log(seed, f"SYN{seed}").drop(columns=_NOT_MEASURED).head(rows)
            log.to_csv(file, index=False, header=seed == 0)
            rows, seed = rows - len(log), seed + 1


def measure(command: list) -> tuple[float, float, str]:
    """Seconds, peak memory in GB, and standard output."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = status
        out.seek(0)
        err.seek(0)
        if status:
            raise SystemExit(f"{command} failed:\n{err.read()}")
        return seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), out.read()


def sample(command: str, store: Path, label: str) -> tuple[float, bool]:
    """Seconds, and whether the first try passed the checks."""
    options = ["--db", store, "--table", "diagnostics", "--format", "json"]
    seconds, memory, output = measure([*HUREX, *command.split(), *options])
    checks = json.loads(output)
    print(f"{label}, {command}: {seconds:.1f} s, {memory:.1f} GB, {checks}", flush=True)
    return seconds, all(each["converged"] and not each["retried"] for each in checks)


def verdict(what: str, value: float, target: float, at_least: bool = False) -> bool:
    met = value >= target if at_least else value <= target
    bound = "at least" if at_least else "at most"
    print(
        f"{what}: {value:.2f} (target {bound} {target:g}) {'met' if met else 'MISSED'}", flush=True
    )
    return met


if __name__ == "__main__":
    _generate(sys.argv[1], int(sys.argv[2]))
