"""A review as a workbook.

A review holds the outcomes that hurex proposed from a simulator's log, and a person's decisions on
them. Its sheet `response` has a row for each step of each run.
"""

from __future__ import annotations

import shutil
from dataclasses import replace
from pathlib import Path

from hurex.capture.merge import merged
from hurex.files import PathLike, replacing
from hurex.names import key
from hurex.notices import Notice, note
from hurex.output.forms import Highlight, Sheet, check_name, text_column, write_form
from hurex.output.template import template_columns
from hurex.review.runs import Review
from hurex.review.workbook import read_review, sheets_of
from hurex.taxonomy import Attribute, Taxonomy
from hurex.taxonomy.attributes import FLAG, NUMBER
from hurex.taxonomy.proposals import (
    AGREED_ACTION,
    AGREED_CAUSE,
    CAPTURED,
    CUE_TIME,
    DEVIATIONS,
    LOG_DOUBTS,
    NO_OPPORTUNITY,
    NOT_REACHED,
    ON_CUE,
    PUT_RIGHT_AT,
    STOPPED_AFTER,
    WATCHED_FOR,
    WITHIN,
)

_INTRODUCTION = (
    "hurex has proposed, and you decide. Fill in, save, and run: hurex load FILE.xlsx",
    "1. response: give each red row its outcome. It then turns yellow.",
    "2. overview: enter your name. If you saw the run and the rest went well, set watched to yes.",
    "   Otherwise mark each step that went well as success. If it stopped early, say where.",
    "3. ua, if you wish: describe each error, and check whether it was recovered.",
    "A grey row was not reached. It is no opportunity, unless you give it an outcome.",
    "   An outcome for one step of an option or of a further pass makes its other steps due too.",
    "An orange row has other evidence than when it was decided. Check it, and clear changed.",
    "Capturing again into this file keeps all that you type in these sheets' cells.",
)
_REVIEW_COLUMNS = [
    text_column("date", "Of the run, such as 2025-03-24."),
    text_column("reviewer", "Who made the decisions."),
    Attribute("watched", FLAG, "", "yes: I saw this run, and each step left blank went well."),
    text_column(STOPPED_AFTER, "If the run stopped early: its last step, or that row's task_id."),
    text_column("proposed", "What the log suggests. It counts for nothing until you decide."),
    text_column("evidence", "Why, with the log's file and row. Times are from the run's start."),
    text_column("changed", "What the evidence was when the row was decided."),
    Attribute("elapsed", NUMBER, "", "Seconds from the run's start; for an omission, to its end."),
    Attribute(CUE_TIME, NUMBER, "", "Seconds from the run's start to the step's cue."),
    text_column(ON_CUE, "What makes the step due."),
    Attribute(WITHIN, NUMBER, "", "Seconds allowed, from the step's cue or else from the start."),
    Attribute(WATCHED_FOR, NUMBER, "", "Seconds that the run lasted."),
    Attribute(PUT_RIGHT_AT, NUMBER, "", "Seconds from the run's start to the error's recovery."),
    text_column(AGREED_CAUSE, "The cause that the debrief agreed on."),
    text_column(AGREED_ACTION, "What the debrief agreed to do about it."),
    text_column(LOG_DOUBTS, "Why this run's log may hide a deviation, or make one up."),
]
_WIDTHS = {"instruction": 40, "action": 22, "evidence": 62, "changed": 24, "outcome": 16}
_WIDTHS |= {"task_type": 40, "task_id": 24, "description": 62, "scenario": 24, "date": 12}
_WIDTHS |= {"step": 7, LOG_DOUBTS: 90, CAPTURED: 0}
_DEVIATES = "OR(" + ",".join(f'{{proposed}}="{kind}"' for kind in DEVIATIONS) + ")"
_HIGHLIGHTS = (
    Highlight('{changed}<>""', "#F8CBAD"),
    Highlight(f'AND({_DEVIATES},{{outcome}}="")', "#FFC7CE"),
    Highlight(_DEVIATES, "#FFF2CC"),
    Highlight(f'{{proposed}}="{NOT_REACHED}"', "#E7E6E6"),
)


def save(review: Review, taxonomy: Taxonomy, path: PathLike) -> list[Notice]:
    """Writes a review, and carries over what a person has typed into an existing file.

    That file is kept as a .bak. Returns notices on the merge and on the copy.
    """
    check_name(path, "review")
    notices: list[Notice] = []
    if Path(path).exists():
        review, notices = merged(review, read_review(Path(path)))
        # Comments, colours and further sheets are not carried over.
        with replacing(f"{path}.bak", like=path) as scratch:
            shutil.copyfile(path, scratch)
        notices.append(
            note("earlier_workbook_kept", "The earlier workbook is now {path}.bak.", path=str(path))
        )
    write(review, taxonomy, path)
    return notices


def write(review: Review, taxonomy: Taxonomy, path: PathLike) -> None:
    """Writes a review as a workbook with lists, highlights and help, over any existing file."""
    columns_of_template, sheets = template_columns(taxonomy), {}
    for name, (headers, rows) in sheets_of(review).items():
        # A column's drop-down list and help are the blank template's, unless a review has its own.
        known = (*columns_of_template.get(name, ()), *_REVIEW_COLUMNS)
        described = {key(column.name): column for column in known}
        if "outcome" in described:
            choices = (*described["outcome"].levels, NO_OPPORTUNITY)
            described["outcome"] = text_column("outcome", "Your decision.", choices)
        columns = [
            replace(described.get(key(header)) or text_column(header, ""), name=header)
            for header in headers
        ]
        sheets[name] = Sheet(columns, rows, widths=_WIDTHS)
    sheets["response"] = replace(
        sheets["response"],
        wrapped=("instruction", "action", "evidence", "changed"),
        frozen=3,  # columns that stay in view
        highlights=_HIGHLIGHTS,
    )
    write_form(path, sheets, _INTRODUCTION, taxonomy)
