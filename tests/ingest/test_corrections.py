from pathlib import Path

import pandas as pd
import pytest

import hurex
from tests.files import ETL

GOOD = "task_type,outcome,noise\nDiagnosing,EOO,3\n"


def test_all_or_nothing(store, write, run):
    store.load(write(GOOD, "first.csv"))
    before = store.path.read_bytes()
    files = [write(GOOD.replace("3", "4"), "ok.csv"), write(GOOD.replace("3", "loud"), "bad.csv")]
    assert "Nothing was loaded" in run("load", *files, status=1).stderr
    assert list(store.sources().table.source) == ["first.csv"]
    assert store.path.read_bytes() == before


def test_a_failed_replace_keeps_the_old_version(store, write, run):
    store.load(write(GOOD))
    run("load --replace", write(GOOD.replace("EOO", "oops")), status=1)
    assert store.sources().table.errors[0] == 1


def test_dry_run(store, write, run):
    assert "would load" in run("load --dry-run", write(GOOD)).stdout
    assert not store.path.exists()
    store.load("log.csv")
    assert (
        "would replace"
        in run("load --dry-run --replace", write(GOOD + "Predicting,EOO,1\n")).stdout
    )
    assert store.sources().table.errors[0] == 1


def test_every_problem_is_collected(write, run):
    path = write("task_type,outcome\n" + "".join(f"Diagnosing,bad{n}\n" for n in range(50)))
    shown = run("load", path, status=1).stderr
    assert shown.count("is not an outcome") == 20
    assert "and 30 more. Add --problems" in shown
    run("load --problems all.csv", path, status=1)
    assert list(pd.read_csv("all.csv").row) == list(range(2, 52))
    assert "is an input" in run("load --problems log.csv", path, status=2).stderr


def test_unload_takes_all_that_the_source_brought(store, write, run):
    store.load(write(GOOD))
    assert 'Did you mean "log.csv"' in run("unload log.cs", status=2).stderr
    run("unload log.csv")
    assert "The store is empty" in run("hep", status=1).stderr
    store.load(write(GOOD.replace("3", "loud")))
    assert list(store.hep("Diagnosing", "EOO", by="noise").table.noise) == ["loud"]


def test_status_finds_thin_cells(opera):
    states = opera.status().table.set_index(["task_type", "error_mode"]).coverage
    assert states["Diagnosing", "EOC"] == "enough to model"
    assert states["Transferring procedure", "EOC"] == "too thin to model"
    assert (states == "no errors").sum() == 16


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_a_dump_loads_back_to_the_same_results(store, write, samples, run, file_format):
    awkward = [
        ["task_type", "outcome", "crew", "=x", "size", "note"],
        ["Diagnosing", "EOO", "=1+1", "'a", "1.234", 'two\nlines, "quoted"'],
        ["Diagnosing", "success", "NA", "-b", "-0.1", ""],
    ]
    store.load(write(awkward), samples / "synthetic_log.csv")
    store.load(write("task_type,opportunities,errors\nPredicting,9,0\n", "any.csv"))
    store.load(ETL / "rail.csv", mapping=ETL / "rail.toml")
    run("dump out --format", file_format)
    assert b'"=1' not in next(Path("out").glob("001*")).read_bytes()
    copy = hurex.open("copy.duckdb")
    copy.load("out")
    for result in (
        lambda s: s.hep(),
        lambda s: s.hep(by=["crew", "=x", "size", "leadership"], taxonomy="hurex"),
        lambda s: s.hep(by="line", taxonomy="rail"),
        lambda s: s.acts(),
    ):
        pd.testing.assert_frame_equal(result(copy).table, result(store).table)
    assert list(copy.sources().table.sha256) == list(store.sources().table.sha256)
    assert set(store.load("out").table.status) == {"already loaded"}
    assert "not an empty folder" in run("dump out", status=1).stderr
