"""Stepwise models of SACADA beside R's (needs Rscript), and how well they predict."""

import subprocess
import tempfile
from pathlib import Path

from sacada_data import open_store, tables

STEP = Path(__file__).parent.parent / "tests" / "stats" / "r" / "step.R"
IN_R = """source(commandArgs(TRUE)[1]); d <- read.csv(commandArgs(TRUE)[2]); n <- ncol(d)
y <- unlist(Map(function(e, total) seq_len(total) <= e, d[[n - 1]], d[[n]]))
m <- select_model(y, lapply(d[rep(seq_len(nrow(d)), d[[n]]), 1:(n - 2)], as.character))
cat(sprintf('%.6f %s', m$bic, m$terms))""".replace("\n", "; ")

with tempfile.TemporaryDirectory() as folder:
    store = open_store(folder)
    result = store.fit(exclude="fold")
    models = result.tables["models"].set_index("task_type")
    for name, table in tables().items():
        table.to_csv(path := Path(folder, "table.csv"), index=False)
        theirs = subprocess.check_output(["Rscript", "-e", IN_R, STEP, path], text=True)
        print(f"{name}\n  hurex {models.bic[name]:.6f} {models.terms[name]}\n  R     {theirs}")
    for estimator in ("auto", "ml"):
        scored = store.fit(validate=True, folds="fold", resamples=0, estimator=estimator)
        losses = scored.tables["validation"].groupby("predictor").log_loss.sum()
        print(f"Held-out log loss, --estimator {estimator}: {losses.round(1).to_dict()}")
