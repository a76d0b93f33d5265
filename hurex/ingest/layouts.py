"""The log and counts layouts: which task each row was, and with what outcomes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hurex.ingest import fields, mode_rows, shapes
from hurex.ingest.checks import Checks
from hurex.ingest.mapping import Mapping
from hurex.names import key, listed, near, quote
from hurex.tables.numbers import is_missing, read_counts
from hurex.tables.table import Column, Table
from hurex.taxonomy import CATALOGUE, TaskType, Taxonomy
from hurex.taxonomy.outcomes import ANY, EOC, EOC_KINDS, EOO, OUTCOMES, SUCCESS, find_outcome

_BLANK, _FAULTY = -1, -2
_ALSO_CALLED = {
    "task_type": ("task", "activity", "type"),
    "outcome": ("result", "status", "performance", "error", "response"),
    "opportunities": ("opportunity", "trials", "demands", "attempts", "total"),
    "errors": ("failures", "unsat", "fails"),
    "record": ("run", "session"),
}


@dataclass(frozen=True, kw_only=True)
class Performances:
    """For each performance: its row of the table, task type, outcome (both by place) and weight."""

    layout: str
    index: np.ndarray
    task: np.ndarray
    outcome: np.ndarray
    weight: np.ndarray
    modes_apart: bool | None

    def of_rows(self, values: np.ndarray) -> np.ndarray:
        """From a value for each row of the table to one for each performance."""
        return values if self.layout == "log" else values[self.index]


def require(table: Table, name: str, taxonomy: Taxonomy, checks: Checks) -> Column | None:
    """The column, or a problem that names the likeliest one and the mapping line to write."""
    if column := table.get(name):
        return column
    others = [c for c in table.columns if not (fields.field_of(c.name) or key(c.name) in CATALOGUE)]
    recognise = {"task_type": taxonomy.find, "outcome": find_outcome}.get(name)
    by_content = [c.name for c in others if recognise and any(map(recognise, c.texts[:50]))]
    headers = [column.name for column in others]
    by_name = [h for word in (name, *_ALSO_CALLED.get(name, ())) for h in near(word, headers)]
    likely = list(dict.fromkeys(by_content or by_name))
    if name == "outcome" and by_content:
        likely = [c.name for c in shapes.siblings([c for c in others if c.name in likely], others)]
    if len(likely) > 1 and name != "task_type":
        # To name one of them would leave the others uncounted.
        cure = "Keep each row's value in one column of that name."
        if name == "outcome":
            cure = shapes.unpivot_advice([c for c in others if c.name in likely], name)
        advice = f"Several could be: {listed(map(quote, likely), 8)}. {cure}"
    else:
        found = f"The likeliest is {quote(likely[0])}" if likely else f"It has {listed(headers, 8)}"
        line = f"{name} = {shapes.toml(likely[0] if likely else 'your column')}"
        advice = (
            f"{found if headers else 'No other is free'}. "
            f"Rename it, or use --map FILE.toml with, under [columns]: {line}"
        )
        if name == "outcome" and not likely and len(headers) > 1:
            advice += ". If each crew has a column, use [unpivot] instead."
    checks.problems.append(table.problem(f'there is no column "{name}". {advice}'))
    return None


def is_counts(table: Table) -> bool:
    return not table.get("outcome") and any(map(table.get, fields.COUNTS))


def read_performances(table: Table, mapping: Mapping, checks: Checks) -> Performances | None:
    column = require(table, "task_type", mapping.taxonomy, checks)
    task = _tasks(column, mapping.taxonomy, checks) if column else np.full(len(table), -1)
    counts = is_counts(table)
    by_mode = counts and table.get(mode_rows.MODE) and not (table.get("eoo") or table.get("eoc"))
    foreign = ["count", *EOC_KINDS] if counts else [*fields.COUNTS, *EOC_KINDS]
    for name in foreign if by_mode else [*foreign, mode_rows.MODE]:
        if stray := table.get(name):
            message = (
                f"this column does not belong in a {'counts table' if counts else 'log'}, and "
                "could change the counts. Use either outcome and count, or opportunities with "
                "eoo and eoc. Only if the other columns already hold all its performances, list it "
                "under `ignore` in a mapping."
            )
            checks.problems.append(table.problem(message, stray.place.header))
    read = _read_mode_rows if by_mode else _read_counts if counts else _read_log
    return read(table, task, mapping, checks)


def _tasks(column: Column, taxonomy: Taxonomy, checks: Checks) -> np.ndarray:
    found = [taxonomy.find(text) for text in column.texts]
    unknown = [code for code, task in enumerate(found) if task is None]
    # Suggestions are slow, and thousands of unknown names mean the wrong column anyway.
    faults = {code: f"{quote(column.texts[code])} is unknown." for code in unknown}
    faults |= {code: taxonomy.explain(column.texts[code]) for code in unknown[:200]}
    if "" in column.texts:
        faults[column.texts.index("")] = "it is blank. Give every row its task type."
    checks.values(column, faults)
    places = [taxonomy.task_types.index(task) if task else -1 for task in found]
    return np.take(np.array(places, np.int32), column.codes)


def _cannot_occur(outcome: str, task: TaskType) -> str | None:
    if outcome in task.outcomes or (outcome == ANY and task.rated):
        return None
    return f"{outcome} cannot occur in {quote(task.short)} (allowed: {', '.join(task.outcomes)})."


def _counts(column: Column, mapping: Mapping, checks: Checks) -> np.ndarray:
    numbers = read_counts(column, mapping.decimal)
    checks.values(column, numbers.faults)
    given = np.isin(column.codes, list(numbers.values))
    message = (
        "a merged cell would count once for each that it covers. Unmerge it, and share it out."
    )
    checks.rows(column, np.isin(column.rows, column.place.merged) & given, message)
    values = [
        numbers.values.get(code, _BLANK if is_missing(text) else _FAULTY)
        for code, text in enumerate(column.texts)
    ]
    return np.take(np.array(values, np.int64), column.codes)


def _read_log(
    table: Table, task: np.ndarray, mapping: Mapping, checks: Checks
) -> Performances | None:
    column = require(table, "outcome", mapping.taxonomy, checks)
    if not column:
        return None
    found = [find_outcome(text) for text in column.texts]
    advice = (
        f"Use {', '.join(OUTCOMES)}, or translate it under [codes.outcome] in a mapping. To leave "
        "its rows out, list it under [drop]."
    )
    checks.values(
        column,
        {
            code: f"{quote(text)} is not an outcome. {advice}"
            if text
            else "it is blank, and a blank is never taken as success. Fill it in."
            for code, text in enumerate(column.texts)
            if not found[code]
        },
    )
    outcome = np.array([OUTCOMES.index(o) if o else -1 for o in found], np.int8)[column.codes]
    tasks = mapping.taxonomy.task_types
    # Most files have no such pair, and a folder may hold hundreds of files.
    pair = task * len(OUTCOMES) + outcome
    pair[(task < 0) | (outcome < 0)] = -1
    seen = np.flatnonzero(np.bincount(pair + 1)[1:]).tolist()
    messages = {
        p: _cannot_occur(OUTCOMES[p % len(OUTCOMES)], tasks[p // len(OUTCOMES)]) for p in seen
    }
    checks.values(column, {p: message for p, message in messages.items() if message}, pair)
    has_modes = np.array([each.rated and each.modes != (ANY,) for each in tasks] + [False])[task]
    lumped = has_modes & (outcome == OUTCOMES.index(ANY))
    named = has_modes & ~lumped & (outcome > OUTCOMES.index(SUCCESS))
    if named.any():
        message = "other rows give an error mode, so this error needs one too: EOO or EOC."
        checks.rows(column, lumped, message)
    weight = np.ones(len(table), np.int8)
    if count := table.get("count"):
        weight = _counts(count, mapping, checks)
        checks.rows(count, weight == _BLANK, "it is blank. Give the number of performances.")
    else:
        shapes.check_uncounted(table, outcome == OUTCOMES.index(SUCCESS), mapping, checks)
        shapes.check_merged_outcomes(table, column, checks)
    shapes.check_outcomes_elsewhere(table, column, mapping, checks)
    apart = bool(named.any()) if (named | lumped).any() else None
    return Performances(
        layout="log",
        index=np.arange(len(table)),
        task=task,
        outcome=outcome,
        weight=weight,
        modes_apart=apart,
    )


def _read_counts(
    table: Table, task: np.ndarray, mapping: Mapping, checks: Checks
) -> Performances | None:
    apart = bool(table.get("eoo") or table.get("eoc"))
    modes = {"eoo": EOO, "eoc": EOC} if apart else {"errors": ANY}
    required = [require(table, n, mapping.taxonomy, checks) for n in ("opportunities", *modes)]
    columns = [column for column in required if column]
    if len(columns) < len(required):
        return None
    tasks = mapping.taxonomy.task_types
    opportunities, *failures = columns
    total, *errors = (_counts(column, mapping, checks) for column in columns)
    known = task >= 0
    rated = np.array([each.rated for each in tasks])[task]
    unobserved = known & (total <= 0) & (np.array([total, *errors]) >= _BLANK).all(axis=0)
    unobserved &= np.where(total == 0, np.max(errors, axis=0) <= 0, np.max(errors, axis=0) < 0)
    if (empty := unobserved & (total == _BLANK)).any():
        rows = listed(map(str, table.rows[empty]), 8)
        checks.notices.append(f"{table.label}: no counts in row {rows}; taken as not observed.")
    due = known & ~unobserved
    checks.rows(opportunities, due & rated & (total == _BLANK), "it is blank. Give the number.")
    for column, mode, values in zip(failures, modes.values(), errors, strict=True):
        banned = {t: m for t, each in enumerate(tasks) if (m := _cannot_occur(mode, each))}
        checks.values(column, banned, np.where(values > 0, task, -1))
        missing = due & (values == _BLANK) & ~np.isin(task, list(banned))
        checks.rows(column, missing, "it is blank. Write 0 if there were no errors.")
    if apart:
        unsplit = [t for t, each in enumerate(tasks) if each.modes == (ANY,)]
        message = "this task type has no error modes. Use one column, errors."
        checks.rows(failures[0], np.isin(task, unsplit), message)
    failed = np.clip(errors, 0, None).sum(axis=0)
    total = np.where(~rated & (total == _BLANK), failed, total)
    checks.report(
        opportunities,
        """SELECT line, CASE WHEN failed > total
            THEN failed || ' errors in only ' || total || ' opportunities. Correct one of them.'
            ELSE 'this kind of act has no opportunities. Leave the cell blank.' END
        FROM counts WHERE total >= 0 AND (failed > total OR unrated AND failed < total)""",
        counts={"line": table.rows, "total": total, "failed": failed, "unrated": known & ~rated},
    )
    if apart and (summed := table.get("errors")):
        given = _counts(summed, mapping, checks)
        checks.rows(summed, (given >= 0) & (given != failed), "it is not eoo + eoc. Correct one.")
    weights = np.clip([total - failed, *errors], 0, None).T
    keep = weights > 0
    keep[:, 0] |= rated
    index, place = np.nonzero(keep)
    outcomes = np.array([OUTCOMES.index(o) for o in (SUCCESS, *modes.values())], np.int8)
    return Performances(
        layout="counts",
        index=index,
        task=task[index],
        outcome=outcomes[place],
        weight=weights[keep],
        modes_apart=apart,
    )


def _read_mode_rows(
    table: Table, task: np.ndarray, mapping: Mapping, checks: Checks
) -> Performances | None:
    opportunities = require(table, "opportunities", mapping.taxonomy, checks)
    failures = require(table, "errors", mapping.taxonomy, checks)
    if not (opportunities and failures):
        return None
    before = len(checks.problems)
    total, errors = (_counts(column, mapping, checks) for column in (opportunities, failures))
    tasks = [mapping.taxonomy.task_types[place] if place >= 0 else None for place in task]
    rated = np.array([bool(each and each.rated) for each in tasks])
    checks.rows(
        opportunities, rated & (total == _BLANK) & (errors > 0), "it is blank. Give the number."
    )
    checks.rows(
        failures, (total > 0) & (errors == _BLANK), "it is blank. Write 0 if there were no errors."
    )
    message = "there are more errors than opportunities. Correct one of them."
    checks.rows(failures, rated & (total >= 0) & (errors > total), message)
    if len(checks.problems) > before:
        return None
    found, apart = mode_rows.outcomes(table, tasks, total, errors, checks)
    index = np.array([row for row, _, _ in found], np.int64)
    outcome = np.array([OUTCOMES.index(name) for _, name, _ in found], np.int8)
    weight = np.array([weight for _, _, weight in found], np.int64)
    return Performances(
        layout="counts",
        index=index,
        task=task[index],
        outcome=outcome,
        weight=weight,
        modes_apart=apart,
    )
