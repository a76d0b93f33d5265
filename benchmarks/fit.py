"""`hurex fit` beside R's step() on the same log, each as a whole process. Needs Rscript.

R takes about ten minutes on 1 million rows; --quick leaves that size out.
"""

import io
import sys
import tempfile
from pathlib import Path

import pandas as pd
from harness import HUREX, measure, verdict, write_log

STEP = Path(__file__).parent.parent / "tests" / "stats" / "r" / "step.R"
IN_R = "a <- commandArgs(TRUE); source(a[1]); write.csv(fit_log(a[2]))"

met = []
with tempfile.TemporaryDirectory() as folder:
    for rows, target in [(108_040, 8), (1_000_000, 40)][: 1 if "--quick" in sys.argv else 2]:
        log, store = write_log(Path(folder, "log.csv"), rows), Path(folder, f"{rows}.duckdb")
        measure([*HUREX, "load", "--synthetic", log, "--db", store])
        command = [*HUREX, "fit", "--db", store, "--table", "models", "--format", "csv"]
        # On both sides of R's long run, since the machine's speed drifts.
        before = [measure(command) for _ in range(3)]
        theirs = measure(["Rscript", "-e", IN_R, STEP, log])
        ours = sorted([*before, measure(command), measure(command)])[2]
        tables = [pd.read_csv(io.StringIO(run[2]), na_filter=False) for run in (ours, theirs)]
        both = tables[0].merge(tables[1], on=["task_type", "error_mode"])
        same = sum(set(r.terms_x.split()) == set(r.terms_y.split()) for r in both.itertuples())
        print(
            f"{rows:,} rows: hurex {ours[0]:.1f} s, R {theirs[0]:.1f} s; same terms in {same} of "
            f"{len(both)} models; BIC within {(both.bic_x - both.bic_y).abs().max():.1e}"
        )
        met += [
            verdict("R / hurex", theirs[0] / ours[0], target, at_least=True),
            verdict("hurex, GB", ours[1], 2),
        ]
raise SystemExit(0 if all(met) else 1)
