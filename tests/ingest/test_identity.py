"""When two ids, levels, files or rows are the same; and file names as systems pass them."""

import os
import shutil
import unicodedata
from pathlib import Path

import pytest

import hurex
from tests.files import FILES
from tests.ingest.helpers import counts, refused
from tests.notices import codes, notice
from tests.tables.books import Sheet, write_book

LOG = "task_type,outcome"
posix = pytest.mark.skipif(os.name != "posix", reason="Windows has no such file names")


def levels(store, name):
    return store.hep("Diagnosing", "EOO", by=name).table[name].tolist()


def test_ids_that_look_the_same(store, write):
    store.load(
        FILES / "scenario_nbsp.csv", write(f"{LOG},scenario\nDiagnosing,EOC,Ｔube\u200b rupture\n")
    )
    assert levels(store, "scenario") == ["Tube rupture"]


def test_full_width_numbers_and_invisible_cells(store, write):
    store.load(write("task_type,opportunities,errors,crew\nDiagnosing,１００,\u200b５,\u200b\n"))
    assert counts(store, where="crew=") == {"ANY": (5, 100)}


def test_levels_keep_their_signs_across_files(store, write):
    store.load(FILES / "levels_across_files")
    assert levels(store, "trend") == ["level ↑", "level ↓"]
    store.load(
        [write(f"{LOG},grade\nDiagnosing,EOO,{g}\n", f"{n}.csv") for n, g in enumerate(["A*", "a"])]
    )
    assert counts(store, where="grade=a*")["EOO"] == counts(store, where="grade=A")["EOO"] == (1, 1)


def test_a_letter_is_a_flag_until_another_file_says_otherwise(store):
    store.load(FILES / "shift_per_file" / "run1.csv")
    assert levels(store, "shift") == ["false"]
    store.load(FILES / "shift_per_file")
    assert levels(store, "shift") == ["D", "N"]


def test_a_workbook_and_its_csv_copy(store):
    assert "already_loaded" in codes(store.load(FILES / "xlsx_and_its_csv_copy_time_only"))
    assert counts(store)["EOO"] == (1, 3)


def test_a_record_in_another_spelling_is_known(store, write):
    store.load(write(f"{LOG},record\nDiagnosing,EOO,R 1\n", "a.csv"))
    assert "already loaded from a.csv" in refused(
        store, write(f"{LOG},record\nDiagnosing,EOC,Ｒ\u00a0１\n")
    )


@pytest.mark.parametrize(
    ("first", "name", "second"),
    [
        ("q1.csv", "Q1", "q1.csv"),
        ("Zoë.csv", None, "b/ZOË.CSV"),
        ("훈련.csv", None, "b/" + unicodedata.normalize("NFD", "훈련.csv")),
    ],
)
def test_an_extended_file_needs_replace(store, write, first, name, second):
    store.load(write(f"{LOG}\nDiagnosing,EOO\n", first), name=name)
    longer = write(f"{LOG}\nDiagnosing,EOO\nDiagnosing,success\n", second).absolute()
    assert "use `replace`" in refused(store, longer)
    store.load(longer, replace=True)
    assert (counts(store)["EOO"], store.sources().table.source.tolist()) == (
        (1, 2),
        [name or first],
    )


def test_a_file_reused_under_a_new_name_is_pointed_out(store, write):
    store.load(write(f"{LOG}\nDiagnosing,EOO\n"), name="Q1")
    result = store.load(write(f"{LOG}\nDiagnosing,EOC\n"), name="Q2")
    assert notice(result, "possibly_loaded_twice").values["other"] == "Q1"


@pytest.mark.parametrize(
    ("name", "crew"), [("enc_gbk_crews.csv", "甲班"), ("enc_cp1251_crews.csv", "Смена А")]
)
def test_a_guessed_encoding_shows_its_reading(store, name, crew):
    assert notice(store.load(FILES / name), "encoding_guessed").values["example"] == crew
    assert crew in levels(store, "crew")


@posix
def test_a_name_that_is_not_unicode(store, write, run):
    path = Path(os.fsdecode(b"r\xe9sultats.csv"))
    path.write_text(f"{LOG}\nDiagnosing,EOO\n")
    assert "r\\udce9sultats.csv" in run("load", path).stdout
    assert "already_loaded" in codes(store.load("."))
    run("dump out")
    assert "not valid Unicode" in run("load out --db", f"{path}.duckdb", status=1).stderr


@posix
@pytest.mark.parametrize("path", ["why?.duckdb", "what?/now/s.duckdb"])
def test_a_question_mark_in_the_stores_path(write, path):
    store = hurex.open(Path("stores", path))
    for outcome in ("EOO", "success"):
        store.load(write(f"{LOG}\nDiagnosing,{outcome}\n", f"{outcome}.csv"))
    assert counts(store)["EOO"] == (1, 2)
    assert len(os.listdir("stores")) == 1


def test_wildcards_as_windows_passes_them(store, run):
    shutil.copytree(FILES / "shift_per_file", "logs [1]")
    Path("logs [1]/~$run1.csv").write_text("locked")
    assert "is an input" in run("load 'logs [1]/*.csv' -o 'logs [1]/run1.csv'", status=2).stderr
    run("load 'logs [1]/*.csv'")
    assert counts(store)["EOO"] == (1, 3)
    assert len(store.load("logs [1]/run?.csv").table) == 2
    assert "no such file" in refused(store, "logs [1]/*.xlsx")


def test_a_lock_reported_in_another_code_page(store, write, run, monkeypatch):
    store.load(write(f"{LOG}\nDiagnosing,EOO\n"))
    message = 'IO Error: Cannot open file "hurex.duckdb": 다른 프로세스가 파일을 사용 중입니다.'
    monkeypatch.setattr("hurex.store.engine.attached", lambda _: message.encode("cp949").decode())
    assert "in use by another program" in run("hep", status=1).stderr


def test_a_namesake_in_another_folder_replaces_nothing(store, write):
    store.load(write(f"{LOG}\nDiagnosing,EOO\n"), name="Q1")
    result = store.load(write(f"{LOG}\nDiagnosing,EOC\n", "b/log.csv"), replace=True)
    assert notice(result, "possibly_loaded_twice").values["other"] == "Q1"
    assert store.sources().table.source.tolist() == ["Q1", "log.csv"]


def test_a_renamed_sheet_is_the_same_source(store):
    rows = [LOG.split(","), ["Diagnosing", "EOO"], ["Diagnosing", "EOC"]]
    store.load(write_book("xlsx", Sheet(rows[:2])), name="Q1")
    assert "use `replace`" in refused(store, write_book("xlsx", Sheet(rows, "final")))
