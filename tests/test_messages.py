"""Messages and notices are data, which each interface words in its own way."""

import ast
import pickle
import re
import string
from pathlib import Path

import pandas as pd
import pytest

import hurex
from hurex.app.wording import as_control, for_a_page
from hurex.command_line import as_flag
from hurex.errors import DataError, Problem
from hurex.messages import Message, joined, worded
from hurex.notices import arranged, doubt, note, routine
from hurex.result import Result
from tests import generated

PACKAGE = Path(hurex.__file__).parent
FLAG = re.compile(r"(?<![\w-])--[a-z]")
# The command line itself, and the options of SCRAM, which is another program.
MAY_NAME_FLAGS = ("cli/", "command_line.py")
OF_SCRAM = re.compile(r"--(prime-implicants|limit-order|probability|importance)\b")
TEMPLATE_AT = {"Message": 0, "doubt": 1, "note": 1, "routine": 1}


def sources():
    for path in sorted(PACKAGE.rglob("*.py")):
        yield path.relative_to(PACKAGE).as_posix(), path.read_text("utf-8")


def calls():
    """Each making of a message or a notice: its place, its function's name, and the call."""
    for name, text in sources():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in TEMPLATE_AT:
                yield f"{name}:{node.lineno}", node.func.id, node


def test_the_library_names_no_flag():
    named = [
        f"{name}:{number}"
        for name, text in sources()
        if not name.startswith(MAY_NAME_FLAGS)
        for number, line in enumerate(text.splitlines(), 1)
        if FLAG.search(OF_SCRAM.sub("", line)) and "command: ClassVar" not in line
    ]
    assert named == []


def test_no_template_is_an_f_string():
    """Braces in a user's text would then be read as placeholders."""
    formatted = [
        place
        for place, function, call in calls()
        for template in call.args[TEMPLATE_AT[function] :][:1]
        if any(isinstance(node, ast.JoinedStr) for node in ast.walk(template))
    ]
    assert formatted == []


def test_each_placeholder_has_its_value():
    """Most notices are rare, so a misspelt name would wait for a user to find it."""
    lacking = []
    for place, function, call in calls():
        template, given = call.args[TEMPLATE_AT[function]], {each.arg for each in call.keywords}
        if isinstance(template, ast.Constant) and None not in given:
            fields = [field for _, field, _, _ in string.Formatter().parse(template.value) if field]
            names = {re.split(r"[.\[]", field)[0] for field in fields}
            lacking += [(place, name) for name in names - given - {"option"}]
    assert lacking == []


def test_every_option_that_is_referred_to_has_words_in_each_interface():
    names = {name for _, text in sources() for name in re.findall(r"\{option\.(\w+)", text)}
    flags = {
        flag for command in generated.commands() for p in command.command.params for flag in p.opts
    }
    assert len(names) > 30
    assert {name for name in names if as_flag(name) not in flags} == set()
    assert all(as_control(name).strip("“”") for name in names)


def test_a_code_has_one_severity():
    severities = {}
    for _, function, call in calls():
        if function != "Message" and isinstance(call.args[0], ast.Constant):
            severities.setdefault(call.args[0].value, set()).add(function)
    assert {code: each for code, each in severities.items() if len(each) > 1} == {}


@pytest.mark.parametrize(
    ("template", "python", "terminal", "page"),
    [
        ("{option.pool}", "`pool`", "--pool", "“Pool the task types”"),
        ("{option.mapping}", "`mapping`", "--map", "“Mapping”"),
        ("{option.dates:dmy}", '`dates="dmy"`', "--dates dmy", "“Dates” set to “Day first”"),
        ("{option.where:{name}!=}", '`where="a {b}!="`', '--where "a {b}!="', "the filter a {b}!="),
        (
            "{option.floor:False}",
            "`floor=False`",
            "--no-floor",
            "“Apply the profile's floor” unticked",
        ),
    ],
)
def test_each_interface_words_an_option_itself(template, python, terminal, page):
    message = Message(template, name="a {b}")
    assert (message, worded(message, as_flag), for_a_page(message)) == (python, terminal, page)


def test_a_users_text_stays_text():
    typed = "--where {option.pool} {0} `pool`"
    message = Message("{typed:quote} is unknown. Try {option.pool}.", typed=typed)
    assert worded(message, as_flag) == f'"{typed}" is unknown. Try --pool.'
    assert for_a_page(typed) == typed


def test_an_option_survives_adding_joining_listing_and_pickling():
    cure = Message("Use {option.replace}.")
    error = DataError("No.", [Problem.of_file("a{1}.csv", "It is loaded. " + cure)])
    for text in (error.message, joined(["{x}", cure]), pickle.loads(pickle.dumps(cure + " "))):
        assert "Use --replace." in worded(text, as_flag)
    assert "a{1}.csv: It is loaded. Use `replace`." in str(error)


def test_doubts_stand_first_and_like_notices_merge():
    def few(crews):
        return routine("few_crews", "Only {crews:plural:crew}.", crews=crews)

    conflict, dropped = doubt("conflict", "They conflict."), note("dropped", "One is left out.")
    given = [few(2).about("A"), dropped, few(1).about("C"), few(2).about("B"), conflict.about("B")]
    assert arranged([*given, dropped]) == (
        "B: They conflict.",
        "One is left out.",
        "A, B: Only 2 crews.",
        "C: Only 1 crew.",
    )
    merged = pickle.loads(pickle.dumps(arranged(given)[2]))
    assert (merged.code, merged.severity, merged.subjects) == ("few_crews", "routine", ("A", "B"))
    assert merged.values["crews"] == 2


def test_a_result_prints_its_doubts_first_and_folds_its_routine_remarks():
    notices = (routine("a", "Usual."), note("b", "Mind {option.pool}."), doubt("c", "Beware."))
    result = Result(table=pd.DataFrame({"hep": [0.1]}), notices=notices)
    assert re.findall("Beware|hep|`pool`|Usual", repr(result)) == ["Beware", "hep", "`pool`"]
    assert re.search("<details>.*Usual", result._repr_html_())
