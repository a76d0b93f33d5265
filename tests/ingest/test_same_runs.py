"""A run counts once, two runs count as two, and a replacement takes out only its own."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import hurex
from hurex import DataError
from tests.files import FAULTS
from tests.ingest.helpers import counts, refused
from tests.notices import codes, notice


@pytest.fixture(autouse=True)
def inputs(own_folder):
    shutil.copytree(FAULTS / "data", ".", dirs_exist_ok=True)


def totals(store):
    table = store.sources().table
    return table.errors.sum(), table.opportunities.sum()


def names(store):
    return store.sources().table.source.tolist()


@pytest.mark.parametrize(
    ("first", "second", "right"),
    [("to_january.csv", "to_february.csv", (4, 80)), ("july.csv", "july_corrected.csv", (2, 4))],
)
def test_runs_are_known_by_their_crew_and_day(store, first, second, right):
    assert "has these runs too" in refused(store, first, second)
    store.load(first)
    assert "use `replace`" in refused(store, second)
    store.load(second, replace=True)
    assert (totals(store), names(store)) == (right, [second])


def test_the_same_crew_at_another_time_is_another_run(store, write):
    for name, rows in {"a": "SGTR,2026-07-13 08:00", "b": "SGTR,2026-07-13 13:00"}.items():
        store.load(write(f"crew,scenario,date,task_type,outcome\nA,{rows},Diagnosing,EOO", name))
    store.load(write("crew,scenario,date,task_type,outcome\nA,LOCA,2026-07-13,Diagnosing,EOO"))
    assert totals(store) == (3, 3)
    with_id = "record,crew,date,task_type,outcome\nR,A,2026-07-13,Diagnosing,EOC"
    assert "has these runs too" in refused(store, write(with_id, "c.csv"))


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_cumulative_export_without_ids_or_dates(store, newest_first):
    for name in ("to_january.csv", "to_february.csv"):
        rows = pd.read_csv(name).drop(columns="date")
        rows[:: -1 if newest_first else 1].sort_values("crew", kind="stable").to_csv(
            name, index=False
        )
    store.load("to_january.csv")
    assert "every row of to_january.csv is in to_february.csv" in refused(store, "to_february.csv")
    store.load("to_february.csv", replace=True)
    assert totals(store) == (4, 80)
    assert "would lose" in refused(store, "to_january.csv", replace=True)


@pytest.mark.parametrize("mapped", ["half_jan.csv", "half_jan_feb.csv"])
def test_ids_that_only_one_load_reads_as_records(store, write, mapped):
    mappings = {mapped: write('[columns]\nrecord = "Run"', "m.toml")}
    store.load("half_jan.csv", mapping=mappings.get("half_jan.csv"))
    options = {"mapping": mappings.get("half_jan_feb.csv")}
    assert 'in the column "Run"' in refused(store, "half_jan_feb.csv", **options)
    store.load("half_jan_feb.csv", **options, replace=True)
    assert totals(store) == (2, 8)


def test_two_clean_runs_are_not_taken_for_one(store, write):
    assert 'the same rows as "monday.csv"' in refused(store, "alike_runs")
    store.load("alike_runs", mapping=write('from_name = "{record}.csv"', "m.toml"))
    assert totals(store) == (1, 30)


def test_clean_runs_under_one_file_name(store, write):
    clean = Path("alike_runs/monday.csv").read_text()
    store.load(write(clean, "monday/run.csv"))
    assert "no ids or dates tell them apart" in refused(store, write(clean, "tuesday/run.csv"))
    assert store.load("monday/run.csv").table.status[0] == "already loaded"


def test_replacing_february_leaves_january(store, run):
    store.load("export_jan")
    assert "has other runs" in refused(store, "export_feb", replace=True)
    store.load("export_feb", name="February")
    shown = " ".join(run("load export_feb_fixed --replace --dry-run").stdout.split())
    assert shown.startswith("This would remove from the store: February (4 rows, 1 error, loaded")
    assert "would lose" in refused(store, "export_feb_fixed", name="export.csv", replace=True)
    store.load("export_feb_fixed", replace=True)
    assert (totals(store), names(store)) == ((1, 7), ["export.csv", "February"])


def test_exports_without_ids_must_say_which_they_replace(store):
    for folder in ("export_jan", "export_feb", "export_feb_fixed"):
        path = Path(folder, "export.csv")
        pd.read_csv(path).drop(columns="record").to_csv(path, index=False)
    store.load("export_jan")
    store.load("export_feb", name="February")
    assert "`replace` and `name`" in refused(store, "export_feb_fixed", replace=True)
    store.load("export_feb_fixed", replace=True, name="February")
    assert totals(store) == (1, 7)


def test_other_runs_under_the_same_ids_replace_nothing(store, write):
    header = "record,crew,task_type,outcome\n"
    store.load(write(f"{header}1,Alpha,Diagnosing,EOO", "jan.csv"))
    february = write(f"{header}1,Delta,Diagnosing,success", "feb.csv")
    for replace in (False, True):
        assert '"1" was crew Alpha, and is crew Delta' in refused(store, february, replace=replace)
    store.load(february, replace=True, name="jan.csv")
    assert totals(store) == (0, 1)


def test_a_capture_does_not_overwrite_another_run():
    def capture(month):
        hurex.capture.propose("steps.csv", f"log_{month}.csv", runs=f"runs_{month}.csv").save(
            "r.xlsx"
        )

    capture("jan")
    before = Path("r.xlsx").read_bytes()
    with pytest.raises(DataError, match='"1" was crew Alpha, SGTR, 2026-01-13, and is crew Delta'):
        capture("feb")
    assert Path("r.xlsx").read_bytes() == before
    capture("jan")


def test_synthetic_rows_stay_out_of_real_figures(store, samples, run):
    store.load("real_runs.csv")
    alone = store.hep("Directing manipulation", "EOO")
    assert alone.table.hep[0] == pytest.approx(5e-3)
    store.load(samples / "synthetic_log.csv")
    beside = store.hep("Directing manipulation", "EOO")
    pd.testing.assert_frame_equal(beside.table, alone.table)
    assert not beside.synthetic and "synthetic_left_out" in codes(beside)
    assert len(store.acts().table) == 2 and not store.status().synthetic
    only = counts(store, where="synthetic=yes")
    assert only == counts(store, where="source=synthetic_log.csv")
    both = store.hep("Directing manipulation", "EOO", where={"synthetic": [True, False]})
    assert both.synthetic and both.table.hep[0] == pytest.approx(4.3e-2, abs=5e-4)
    assert "told apart by their source" in run("hep --by synthetic", status=2).stderr


def test_the_mapping_is_part_of_a_source():
    digests = set()
    for name in ("lenient", "strict"):
        store = hurex.open(f"{name}.duckdb")
        store.load("grades.csv", mapping=f"{name}.toml")
        digests.add(digest := store.sources().table.mapping_sha256[0])
        store.report("r.html", validate=False)
        assert digest in (page := Path("r.html").read_text("utf-8")) and "SAT-delta" in page
    assert len(digests) == 2
    assert "`replace`" in refused(store, "grades.csv", mapping="lenient.toml")
    result = store.load("grades.csv", mapping="lenient.toml", replace=True)
    assert notice(result, "source_replaced").values["replaced"] == ["grades.csv"]


@pytest.mark.parametrize("order", [1, -1])
def test_one_name_in_two_encodings(store, order):
    first, second = ["crews_in_cp1250.csv", "same_crews_in_utf8.csv"][::order]
    store.load(first)
    assert "read in two encodings" in refused(store, second)
    store.load("crews_in_cp1250.csv", encoding="cp1250", replace=True)
    store.load("same_crews_in_utf8.csv")
    assert store.hep(by="crew").table.crew.nunique() == 2


def test_a_further_crew_is_no_psf(store, write):
    listed = 'unpivot = { columns = ["Crew A", "Crew B", "Crew C"], names_to = "crew", '
    mapping = write(listed + 'values_to = "outcome" }', "m.toml")
    assert "Crew D: it would be taken for a PSF" in refused(store, "wide_feb.csv", mapping=mapping)


def log(errors, rows=20, **columns):
    outcomes = ["EOO"] * errors + ["success"] * (rows - errors)
    return pd.DataFrame({"task_type": "Diagnosing", "outcome": outcomes, **columns})


@pytest.fixture
def saved(write):
    return lambda name, *parts: write(pd.concat(parts).to_csv(index=False), name)


@pytest.mark.parametrize(
    ("january", "february"),
    [
        ({"date": "2026-01-05"}, {"date": "2026-02-05"}),
        ({"record": "J", "crew": "A"}, {"crew": "B"}),
    ],
)
def test_another_months_export_replaces_nothing(store, saved, january, february):
    store.load(saved("jan/export.csv", log(4, **january)))
    assert "has other runs" in refused(
        store, saved("feb/export.csv", log(1, **february)), replace=True
    )


def test_one_day_without_crews_is_not_guessed_at(store, saved):
    store.load(saved("a.csv", log(2, date="2026-07-13")))
    other = saved("b.csv", log(3, date="2026-07-13"))
    assert 'use `replace` with `name="a.csv"`' in refused(store, other, replace=True)
    store.load(saved("a.csv", log(2, date="2026-07-13", record="AM")), replace=True)
    store.load(saved("b.csv", log(3, date="2026-07-13", record="PM")))
    assert totals(store) == (5, 40)


@pytest.mark.parametrize("column", ["record", "shift"])
def test_a_cumulative_export_with_a_new_column(store, saved, column):
    store.load(saved("jan.csv", log(4, crew="A")))
    both = saved("feb.csv", log(4, crew="A", **{column: "J"}), log(1, crew="A", **{column: "K"}))
    assert "every row of jan.csv" in refused(store, both)


def test_a_clean_run_under_another_name_is_no_copy(store, saved):
    store.load(saved("run.csv", log(0)), name="Monday")
    assert "no ids or dates" in refused(store, "run.csv", name="Tuesday")
    assert store.load("run.csv").table.status[0] == "already loaded"


def test_a_synthetic_run_is_never_a_real_one(store, saved):
    store.load(saved("real.csv", log(4, record="1", crew="A", date="2026-01-05")))
    clash = saved("trial.csv", log(1, record="1", crew="A"))
    assert "One is synthetic" in refused(store, clash, synthetic=True, replace=True)
    store.load(trial := saved("trial.csv", log(5, crew="A", date="2026-01-05")), synthetic=True)
    assert "marked as synthetic" in refused(store, shutil.copy(trial, "copy.csv"))
    assert "synthetic_left_out" in codes(store.status())
    mixed = saved("mixed.csv", log(1, synthetic="yes"), log(2, synthetic="no"))
    assert "Split the file" in refused(store, mixed)


def test_an_anonymous_copy_is_known_after_a_correction_and_replaces_nothing(store, saved):
    store.load(saved("a.csv", log(4, record="R1", crew="A"), log(4, 21, record="R2", crew="B")))
    store.dump("shared", anonymous=True, keep="record")
    assert "under other names" in refused(store, "shared", replace=True)
    store.load(
        saved("a.csv", log(4, record="R1", crew="A"), log(3, 21, record="R2", crew="B")),
        replace=True,
    )
    assert "under other names" in refused(store, "shared")


def test_a_correction_that_resembles_another_run_does_not_replace_that(store, saved):
    store.load(saved("monday.csv", log(1, 10)), saved("tuesday.csv", log(2, 12)))
    assert "every row of monday.csv" in refused(
        store, saved("tuesday.csv", log(1, 12)), replace=True
    )
