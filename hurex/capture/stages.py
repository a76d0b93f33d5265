"""Which rows of a log are actions that were carried out."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from hurex.names import key, level_key, listed, plural, quote
from hurex.tables.numbers import is_missing
from hurex.tables.table import Column, Table

STAGE = "lifecycle"
_MOST_STAGES = 50
_COMPLETED = """complete completed completion done end ended finish finished executed
    success successful succeeded performed ok closed closed.completed closed.completed.success
    완료 종료 完了 終了 完成 结束 abgeschlossen beendet ende fertig terminé fin completado
    завершено"""
_BEGUN = "start started begin begun 시작 開始 开始 gestartet beginn début inicio начало"
_OTHER = """schedule scheduled assign assigned reassign reassigned suspend suspended resume resumed
    withdraw withdrawn abort aborted ate_abort pi_abort autoskip manualskip skip skipped cancel
    cancelled canceled fail failed rejected interrupted pause paused queued pending running
    in-progress 취소 중단 中止 取消 abgebrochen annulé cancelado отменено"""
_STOPS = {"stop", "stopped"}
"""These end an action, unless the log has a word for completing one too."""
_ABORTS = {"abort", "aborted", "cancelled", "canceled", "failed", "rejected", "취소", "중단"}
_DONE, _STARTS, _NOT_DONE = (set(map(key, each.split())) for each in (_COMPLETED, _BEGUN, _OTHER))


def performed(table: Table, cues: Collection[str], notices: list[str]) -> np.ndarray:
    """For each row, whether it names an action and completes it. A cue counts as it begins."""
    action = table.column("action")
    left_out = {"with no action": action.blank}
    stage = table.column(STAGE)
    left_out |= _by_stage(stage, action, table.label, notices)
    is_cue = np.array([level_key(text) in cues for text in action.texts])[action.codes]
    begins = is_cue & np.array([key(text) in _STARTS for text in stage.texts])[stage.codes]
    left_out = {why: rows & ~begins for why, rows in left_out.items()}
    left_out["that end a cue"] = np.isin(action.codes, action.codes[begins]) & ~begins
    notices += _stages_elsewhere(table)
    for why, rows in left_out.items():
        if rows.any():
            first, count = table.rows[rows][0], plural(rows.sum(), "row")
            notices.append(f"{table.label}: left out {count} {why} (first: row {first}).")
    return np.asarray(~np.any(list(left_out.values()), axis=0))


def _stages_elsewhere(table: Table) -> Iterator[str]:
    for column in table.columns:
        if column.name in (STAGE, "action", "value") or len(column.values) > _MOST_STAGES:
            continue
        if aborted := [text for text in column.texts if key(text) in _ABORTS]:
            message = (
                f"rows with {quote(aborted[0])} count as actions. If they were not carried out, "
                f'put {STAGE} = "{column.name}" under [columns] in a mapping.'
            )
            yield column.place.problem(None, message).describe()


def _by_stage(
    stage: Column, action: Column, label: str, notices: list[str]
) -> dict[str, np.ndarray]:
    """The rows to leave out, by the reason."""
    texts = [stage.texts[code] for code in np.unique(stage.codes[~action.blank])]
    if texts and all(key(text) in _STARTS for text in texts):
        notices.append(f"{label} says only when actions began, so each is taken as completed.")
        return {}
    done = _DONE if any(key(text) in _DONE for text in texts) else _STOPS
    open_ones = [t for t in texts if not (key(t) in (*done, "none", "unknown") or is_missing(t))]
    known = [text for text in open_ones if key(text) in _STARTS | _STOPS | _NOT_DONE]
    unknown = [text for text in open_ones if text not in known]

    def rows(chosen: list[str]) -> np.ndarray:
        return np.asarray(np.isin(stage.texts, chosen)[stage.codes] & ~action.blank)

    advice = f'If one means done, translate it as "complete" under [codes.{STAGE}] in a mapping'
    return {
        f"that complete no action: {listed(map(quote, known), 6)}": rows(known),
        f"with a stage that is not known: {listed(map(quote, unknown), 6)}. {advice}": rows(
            unknown
        ),
    }
