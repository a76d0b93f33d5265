"""Loads the NRC's SACADA release, which you supply, with a fixed fold for each context."""

import sys
from pathlib import Path

import pandas as pd

import hurex

FOLDS = 10


def tables() -> dict[str, pd.DataFrame]:
    if len(sys.argv) < 2:
        raise SystemExit(f"Usage: python {sys.argv[0]} FOLDER_WITH_SACADA_FILES")
    found = {}
    for path in sorted(Path(sys.argv[1]).glob("sacada-*psfs-*")):
        if path.suffix == ".csv":
            table = pd.read_csv(path, skiprows=[1])
        else:
            table = pd.read_excel(path, skiprows=[1], engine="calamine")
        found[path.name.split("-")[1].removesuffix("psfs")] = table
    return found


def open_store(folder: str):
    store = hurex.open(Path(folder, "sacada.duckdb"))
    for name, table in tables().items():
        fold = [f"f{row % FOLDS}" for row in range(len(table))]
        store.load(table.assign(fold=fold), mapping="sacada", name=name)
    return store
