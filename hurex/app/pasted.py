"""A procedure's steps from pasted text."""

from __future__ import annotations

import re

from hurex.names import plain
from hurex.review.rows import Cells
from hurex.taxonomy import HUREX

_NUMBERED = re.compile(r"(?:step )?(\d+(?:\.\d+)*[a-z]?)[.):]? (.+)", re.IGNORECASE)
_LETTERED = re.compile(r"\(?([a-z])[.)] (.+)")
_BULLET = re.compile(r"^[-*•·–] ")
_VERBS = {
    "Verifying state of indicator": "check verify confirm ensure",
    "Reading simple value": "read record measure",
    "Comparing parameter": "compare",
    "Evaluating trend": "monitor watch",
    "Diagnosing": "diagnose identify determine",
    "Transferring procedure": "go",
    "Simple (discrete) control": "open close shut start stop trip reset isolate switch block arm",
    "Simple (continuous) control": "set adjust throttle raise lower",
    "Dynamic manipulation": "control maintain hold cool depressurise depressurize",
    "Notifying/requesting to MCR outside": "notify call inform request dispatch",
}
"""Model-labelled. They only save typing, since a person must confirm each task type."""
_TASK_OF = {verb: HUREX.task(task).name for task, verbs in _VERBS.items() for verb in verbs.split()}


def steps_in(text: str) -> list[Cells]:
    """Splits pasted text into steps, each with a suggested task type.

    If over a quarter of the lines are numbered, the text is read as a numbered list. Otherwise each
    line is a step.
    """
    lines = [line for line in map(plain, text.splitlines()) if line]
    if sum(bool(_NUMBERED.fullmatch(line)) for line in lines) > len(lines) / 4:
        steps = _numbered(lines)
    else:
        steps = [
            {"step": str(number), "instruction": _BULLET.sub("", line)}
            for number, line in enumerate(lines, 1)
        ]
    return [step | {"task_type": _suggestion(step["instruction"])} for step in steps]


def _numbered(lines: list[str]) -> list[Cells]:
    """Splits a numbered list. Item b of 4 is step 4b, and a line with no number continues one.

    A step that ends with a colon and only introduces its items is no task of its own. It is
    dropped, and its text follows each item in brackets.
    """
    steps: list[Cells] = []
    number = heading = ""
    for line in lines:
        if numbered := _NUMBERED.fullmatch(line):
            number, heading = numbered[1], ""
            steps.append({"step": number, "instruction": numbered[2]})
        elif lettered := _LETTERED.fullmatch(line):
            if steps and steps[-1]["step"] == number and steps[-1]["instruction"].endswith(":"):
                heading = f" ({steps.pop()['instruction'].removesuffix(':')})"
            steps.append({"step": number + lettered[1], "instruction": lettered[2] + heading})
        elif steps:
            steps[-1]["instruction"] += f" {line}"
        else:
            steps.append({"step": "", "instruction": line})
    return steps


def _suggestion(instruction: str) -> str:
    """Suggests a task type from an instruction's first word. Returns a blank if none fits."""
    first_word, *_ = re.split(r"\W+", instruction.casefold())
    return _TASK_OF.get(first_word, "")
