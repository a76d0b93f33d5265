"""Which rows of a log are actions that were carried out, going by their lifecycle stage.

A column's `codes` give each row's index into its distinct `texts`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from hurex.messages import Message
from hurex.names import key, level_key, quote
from hurex.notices import Notice, doubt, note
from hurex.tables.numbers import is_missing
from hurex.tables.table import Column, Table

STAGE = "lifecycle"
"""The column that says whether an action was begun, completed or given up."""
_MOST_STAGES = 50
_COMPLETED_WORDS = """complete completed completion done end ended finish finished executed
    success successful succeeded performed ok closed closed.completed closed.completed.success
    완료 종료 完了 終了 完成 结束 abgeschlossen beendet ende fertig terminé fin completado
    завершено"""
_STARTED_WORDS = """start started begin begun
    시작 開始 开始 gestartet beginn début inicio начало"""
_OTHER_WORDS = """schedule scheduled assign assigned reassign reassigned suspend suspended resume
    resumed withdraw withdrawn abort aborted ate_abort pi_abort autoskip manualskip skip skipped
    cancel cancelled canceled fail failed rejected interrupted pause paused queued pending running
    in-progress 취소 중단 中止 取消 abgebrochen annulé cancelado отменено"""
_COMPLETED = set(map(key, _COMPLETED_WORDS.split()))
_STARTED = set(map(key, _STARTED_WORDS.split()))
_STOPPED = {"stop", "stopped"}
"""These complete an action, unless the log has a word for completing one too."""
_UNFINISHED = _STARTED | _STOPPED | set(map(key, _OTHER_WORDS.split()))
_ABORTED = {"abort", "aborted", "cancelled", "canceled", "failed", "rejected", "취소", "중단"}


def completed_rows(table: Table, cues: Collection[str], notices: list[Notice]) -> np.ndarray:
    """For each row of a log, whether it names an action and completes it.

    A tag is a text in the column "action". `cues` has the `level_key` of each tag, such as an
    alarm's, that makes a step due. If the log has a cue's start, that row is kept and the tag's
    other rows are not. What is left out is reported in `notices`.
    """
    action, stage = table.column("action"), table.column(STAGE)
    stages = [stage.texts[code] for code in np.unique(stage.codes[~action.blank])]
    if stages and all(key(text) in _STARTED for text in stages):
        notices.append(
            note(
                "only_starts_logged",
                "{file} says only when actions began, so each is taken as completed.",
                file=table.label,
            )
        )
        stages = []  # so no stage is taken as unfinished
    notices += _aborted_elsewhere(table)
    unfinished, unknown = _incomplete_stages(stages)
    is_cue = np.array([level_key(text) in cues for text in action.texts])[action.codes]
    begins_cue = is_cue & np.array([key(text) in _STARTED for text in stage.texts])[stage.codes]
    tags_of_begun_cues = action.codes[begins_cue]
    ends_cue = np.isin(action.codes, tags_of_begun_cues) & ~begins_cue
    left_out = np.zeros(len(table), bool)

    def leave_out(code: str, rows: np.ndarray, reason: str) -> None:
        """Marks the rows in this mask as left out, with a notice that has this code and reason."""
        if rows.any():
            left_out[rows] = True
            notice = note(
                code,
                "left out {rows:plural:row} {reason} (first: row {first_row}).",
                rows=int(rows.sum()),
                reason=reason,
                first_row=int(table.rows[rows][0]),
            )
            notices.append(notice.about(table.label))

    is_action = ~action.blank & ~begins_cue
    leave_out("rows_without_action", action.blank & ~begins_cue, "with no action")
    leave_out(
        "actions_not_completed",
        is_action & _has_text(stage, unfinished),
        Message("that complete no action: {stages:list:6}", stages=list(map(quote, unfinished))),
    )
    leave_out(
        "unknown_lifecycle_stage",
        is_action & _has_text(stage, unknown),
        Message(
            "with a stage that is not known: {stages:list:6}. If one means done, translate it as "
            '"complete" under [codes.lifecycle] in a mapping',
            stages=list(map(quote, unknown)),
        ),
    )
    leave_out("ends_of_cues", ends_cue, "that end a cue")
    return ~left_out


def _incomplete_stages(stages: list[str]) -> tuple[list[str], list[str]]:
    """Of a log's stages, those known to complete no action, and those that are not known."""
    completing = _COMPLETED if any(key(text) in _COMPLETED for text in stages) else _STOPPED
    stated = [text for text in stages if not (is_missing(text) or key(text) in ("none", "unknown"))]
    incomplete = [text for text in stated if key(text) not in completing]
    unfinished = [text for text in incomplete if key(text) in _UNFINISHED]
    return unfinished, [text for text in incomplete if text not in unfinished]


def _has_text(column: Column, texts: list[str]) -> np.ndarray:
    """For each row, whether its cell is one of these texts."""
    return np.asarray(np.isin(column.texts, texts)[column.codes])


def _aborted_elsewhere(table: Table) -> Iterator[Notice]:
    """A doubt for each other column that seems to say that some action was not carried out."""
    for column in table.columns:
        if column.name in (STAGE, "action", "value") or len(column.values) > _MOST_STAGES:
            continue
        if aborted := [text for text in column.texts if key(text) in _ABORTED]:
            yield doubt(
                "aborted_actions_counted",
                "rows with {stage:quote} count as actions. If they were not carried out, "
                'put lifecycle = "{column}" under [columns] in a mapping.',
                stage=aborted[0],
                column=column.name,
            ).about(column.place.label)
