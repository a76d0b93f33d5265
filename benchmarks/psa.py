"""`psa` beside a bare pass that splits the cut sets into names, and on ten times as many.

Give the folder of a MAR-D export, with the end state CD.
"""

import re
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from harness import HUREX, measure, verdict

BARE = """
import pathlib, sys
cut_sets = [
    [name.strip() for name in cut_set.split("*")]
    for path in pathlib.Path(sys.argv[1]).iterdir() if path.suffix in (".ESC", ".SQC", ".FTC")
    for cut_set in path.read_text("cp1252").split("+")
]
"""


def tenfold(model: Path, folder: Path) -> Path:
    """Each cut set ten times over, with a further event that tells the copies apart."""

    def copies(found: re.Match) -> str:
        cut_sets = found[1].split("+")
        return "=\n" + " +\n".join(f"{c} * COPY-{n}" for n in range(10) for c in cut_sets) + " .\n"

    shutil.copytree(model, folder)
    for path in folder.iterdir():
        if path.suffix in (".ESC", ".SQC", ".FTC"):
            text = re.sub(r"(?m)^=\n([^^]*\S)\s*\.\s*\n", copies, path.read_text("cp1252"))
            path.write_text(text, "cp1252")
    rows = "".join(f"COPY-{n}, , 0.1\n" for n in range(10))
    (folder / "COPIES.BEI").write_text(f"COPIES=\n* Name, Init, Calc. Prob\n{rows}")
    return folder


def timed(command: list) -> tuple[float, float]:
    runs = [measure(command) for _ in range(5)]
    return statistics.median(run[0] for run in runs), max(run[1] for run in runs)


if len(sys.argv) < 2:
    raise SystemExit(f"Usage: python {sys.argv[0]} FOLDER")
with tempfile.TemporaryDirectory() as name:
    small, met = Path(sys.argv[1]), []
    large = tenfold(small, Path(name, "large"))
    for label, options in {"all totals": [], "CD ranked": ["--end-state", "CD"]}.items():
        peer, _ = timed([sys.executable, "-c", BARE, small])
        (own, memory), (more, most) = (timed([*HUREX, "psa", m, *options]) for m in (small, large))
        print(f"{label}: {own:.2f} s, bare {peer:.2f} s; tenfold {more:.2f} s and {most:.1f} GB")
        met += [verdict("over bare", own / peer, 5), verdict("GB", memory, 1)]
        met.append(verdict("tenfold", more / own, 12))
raise SystemExit(0 if all(met) else 1)
