import pytest

from hurex.names import key


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Task Type", "task_type"),
        ("A – b", "a-B"),
        ("3-way", "3 Way"),
        ("EOO#", "eoo"),
        ("1 – 2", "1-2"),
        ("Ｃrew\u200b Ａ", "crew a"),
        ("Recovered?", "recovered"),
    ],
)
def test_spelling_is_ignored(one, other):
    assert key(one) == key(other)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("<5", ">5"),
        ("1.5", "15"),
        ("-1", "1"),
        ("A+", "A-"),
        ("A-", "A"),
        ("?", "!"),
        ("कि", "का"),
        ("x ↑", "x ↓"),
        ("10²", "102"),
        ("A--", "A-"),
        ("x (-)", "x"),
    ],
)
def test_meaning_is_not(one, other):
    assert key(one) != key(other)
