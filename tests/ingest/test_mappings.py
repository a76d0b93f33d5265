import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hurex import DataError, UsageError
from hurex.ingest.mapping import parse_mapping
from tests.files import ETL
from tests.notices import notice

# Invented rows in the layout of the NRC's release.
ALARMS = """Alarm-StatusTile,DetectionMode,Workload,NonStandard,MultipleDemand,UNSAT#,Opportunity#
some legend,0: none 1: one,text,,,,
1,1,0,0,1,1,50
2,4,3,1,0,0,30
"""
INDICATORS = "Meter Type,DetectionMode,UNSAT#,Opportunity#\n3,1,2,10\n3,0,0,5\n"
ACTIONS = "ActionType,MultipleDemands,UNSAT#,Opportunity#\nlegend,,,\n1,1,3,70\n"


def test_training_export(store):
    store.load(ETL / "training_export.csv", mapping=ETL / "training_export.toml")
    result = store.hep("Directing manipulation", "EOO", where={"plant_type": "OPR1000"})
    assert (result.table.hep[0], result.synthetic) == (1 / 3, True)
    assert list(store.acts(where="minutes_elapsed=4.25").table.record) == ["007"]
    attributes = store.status().tables["attributes"].set_index("attribute")
    assert dict(attributes.blank) == {"plant_type": 0, "time_pressure": 1, "minutes_elapsed": 1}


def test_taxonomies_are_never_pooled(store, samples):
    store.load(ETL / "rail.csv", mapping=ETL / "rail.toml")
    store.load(samples / "opera_counts.csv")
    pooled = store.hep(mode="ANY", pool=True).table
    assert pooled[["taxonomy", "errors", "opportunities"]].to_numpy().tolist() == [
        ["hurex", 148, 10_804],
        ["rail", 14, 7_550],
    ]
    assert not store.hep("Diagnosing").synthetic
    assert list(store.hep("Reading a signal", by="line").table.errors) == [3, 7]
    with pytest.raises(UsageError, match="`taxonomy`"):
        store.hep(by="line")


def test_a_taxonomy_cannot_change_its_meaning(store, write):
    store.load(ETL / "rail.csv", mapping=ETL / "rail.toml")
    changed = write((ETL / "rail.toml").read_text().replace("Signalling", "Office"), "m.toml")
    with pytest.raises(DataError, match='defines "Setting a route" differently'):
        store.load(write("Duty,Observed,Failed\nSetting a route,5,1\n"), mapping=changed)


def test_sacada_layout(store, write):
    files = [write(ALARMS, "a.csv"), write(INDICATORS, "i.csv"), write(ACTIONS, "c.csv")]
    result = store.load(files, mapping="sacada")
    assert notice(result, "undefined_code").values["texts"] == ['"0"']
    assert notice(result, "legend_row").subjects == ("a.csv", "c.csv")
    table = store.hep().table.dropna(subset="hep")
    assert table[["task_type", "error_mode", "errors", "opportunities"]].to_numpy().tolist() == [
        ["alarms", "ANY", 1, 80],
        ["indicator", "ANY", 2, 15],
        ["action", "ANY", 3, 70],
    ]
    modes = store.hep(by="DetectionMode", where="DetectionMode!=").table.DetectionMode
    assert list(modes) == ["awareness", "self-revealing", "0", "procedure check"]
    assert list(store.hep("alarms", by="workload").table.Workload)[-1] == "not recorded"
    assert store.hep(where="MultipleDemand=yes").table.errors.sum() == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shet = 'a'", 'Did you mean "sheet"'),
        ("skip_rows = 'two'", "skip_rows must be a number"),
        ("[columns\n", "not valid TOML"),
        ("[columns]\ncrew = 'Tema'", 'Did you mean "Team"'),
        ("[constants]\noutcome = 'success'", "both a column and a constant"),
        ("[types]\nTeam = 'text'", "Choose from: flag, number, category"),
    ],
)
def test_faulty_mappings(store, write, text, message):
    with pytest.raises(DataError, match=message):
        store.load(
            write("task_type,outcome,Team\nDiagnosing,EOO,A\n"), mapping=write(text, "m.toml")
        )


KEYS = [
    *("sheet", "skip_rows", "missing", "ignore", "columns", "columns.crew", "codes.x", "codes.x.y"),
    *("types.x", "constants", "taxonomy", "taxonomy.name", "taxonomy.task_types", "variants"),
    *("taxonomy.error_modes", "delimiter", "decimal", "shet"),
]

VALUES = [
    '"a"',
    '""',
    "-1",
    "1.5",
    "nan",
    "true",
    "[]",
    '["a", 1]',
    "[[1]]",
    "{}",
    "[{name = 1}]",
    "'",
]


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES), max_size=3))
def test_any_mapping_parses_or_names_its_file(lines):
    text = "\n".join(f"{name} = {value}" for name, value in lines.items())
    try:
        mapping = parse_mapping(text, "m.toml")
    except DataError as error:
        assert str(error).startswith("m.toml")
    else:
        assert mapping.text == text
        assert mapping.read_options.skip_rows >= 0
