import io

import openpyxl
import pandas as pd

from hurex.capture import propose

TASK = "Dynamic manipulation"


def frame(text, **constants):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False).assign(**constants)


def capture(steps, actions, **run):
    """One run of one procedure, whose rows are given as CSV without those ids."""
    runs = pd.DataFrame([{"record": "R", "procedure": "P", **run}])
    steps = frame(steps, procedure="P", task_type=TASK)
    return propose(steps, frame(actions, record="R"), runs=runs)


def proposed(*arguments, **run):
    return list(capture(*arguments, **run).table.proposed)


def rows(path, sheet="response"):
    header, *values = openpyxl.load_workbook(path)[sheet].values
    return [dict(zip(header, row, strict=True)) for row in values]


def fill(path, sheet, where, **cells):
    """Types into each row that has the cells of `where`."""
    book = openpyxl.load_workbook(path)
    header, *values = book[sheet].values
    for number, row in enumerate(values, 2):
        if where.items() <= dict(zip(header, row, strict=True)).items():
            for name, value in cells.items():
                book[sheet].cell(number, header.index(name) + 1).value = value
    book.save(path)
