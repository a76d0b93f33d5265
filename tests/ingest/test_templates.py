import openpyxl
import pytest

from hurex import DataError

TABLES = {
    "overview": "record,crew,leadership\n007,A,democratic\n7,B,commanding\n",
    "response": "record,task_id,task_type,outcome\n007,1,Diagnosing,success\n7,1,Diagnosing,EOC\n",
    "ua": "record,task_id,operator,time,description,recovered\n7,1,SS,00:12,Wrong loop,yes\n",
}


def check(store):
    table = store.hep("Diagnosing", "EOC", by="leadership").table
    assert dict(zip(table.leadership, table.errors, strict=True)) == {
        "democratic": 0,
        "commanding": 1,
    }
    act = store.acts().table.iloc[0]
    assert (act.crew, act.operator, act.description, act.recovered) == (
        "B",
        "SS",
        "Wrong loop",
        True,
    )
    assert (act.sheet[:2], act.row) == ("ua", 2)


def test_the_blank_workbook_loads_once_filled_in(store, run):
    run("template blank.xlsx")
    assert "a header and no rows" in run("load blank.xlsx", status=1).stderr
    book = openpyxl.load_workbook("blank.xlsx")
    assert book["response"].column_dimensions["A"].number_format == "@"
    assert "list" in {rule.type for rule in book["response"].data_validations.dataValidation}
    for name, text in TABLES.items():
        header, *rows = (line.split(",") for line in text.splitlines())
        places = [cell.value for cell in book[name][1]]
        for number, row in enumerate(rows, 2):
            for column, value in zip(header, row, strict=True):
                book[name].cell(number, places.index(column) + 1, value)
    book.save("blank.xlsx")
    assert "already exists" in run("template blank.xlsx", status=1).stderr
    store.load("blank.xlsx")
    check(store)


def test_a_folder_of_templates(store, write):
    for name, text in TABLES.items():
        write(text, f"q3/{name}.csv")
    assert list(store.load("q3").table.source) == ["q3"]
    check(store)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("overview", "007", "008", "response.csv, row 2, record: the overview has no such record"),
        ("overview", "007", "008", "overview.csv, row 2, record: no response row"),
        ("overview", "007", "7", "overview.csv, row 3, record: row 2 has the same record"),
        ("overview", "democratic", "", None),
        ("response", "007,1", "7,1", "response.csv, row 3, task_id: row 2 has the same"),
        ("response", "success", "EOO", "row 2, outcome: this error has no row in the UA table"),
        ("response", "EOC", "success", "ua.csv, row 2, task_id: the response table calls"),
        ("ua", "7,1", "7,2", "ua.csv, row 2, task_id: no response row"),
        ("ua", "description", "error_mode", '"EOC" contradicts "Wrong loop" in ua.csv row 2'),
        ("ua", "yes", "partly", 'ua.csv, row 2, recovered: "partly" is not a flag'),
    ],
)
def test_orphans_and_contradictions(store, write, name, old, new, message):
    for part, text in TABLES.items():
        write(text.replace(old, new) if part == name else text, f"q3/{part}.csv")
    if message is None:
        assert store.load("q3").table.opportunities[0] == 2
    else:
        with pytest.raises(DataError, match=message):
            store.load("q3")
