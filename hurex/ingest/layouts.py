"""The log and counts layouts: which task each row was, and with what outcomes.

A *log* has an outcome in each row. A table of *counts* has opportunities and errors in each row.
The error modes are omission (EOO) and commission (EOC); `ANY` is an error whose mode is not told.
The argument `task` has each row's position in `taxonomy.task_types`, or -1 if its task type is
unknown. A task type without opportunities is an act that answers no instruction, of which only
errors are counted.

A column's `codes` give each row's index into its distinct `texts`. `checks.values(column, faults)`
reports the rows whose code has a message in `faults`, and `checks.rows(column, mask, message)` the
rows in a mask.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hurex.ingest import fields, layout_checks, mode_rows
from hurex.ingest.checks import Checks
from hurex.ingest.mapping import Mapping
from hurex.messages import Message
from hurex.names import key, listed, near, quote
from hurex.notices import note
from hurex.tables.numbers import is_missing, read_counts
from hurex.tables.table import Column, Table
from hurex.taxonomy import CATALOGUE, TaskType, Taxonomy
from hurex.taxonomy.outcomes import ANY, EOC, EOC_KINDS, EOO, OUTCOMES, SUCCESS, find_outcome

_BLANK, _FAULTY = -1, -2
"""What a column of counts is read as, where a cell has no count."""
_ALSO_CALLED = {
    "task_type": ("task", "activity", "type"),
    "outcome": ("result", "status", "performance", "error", "response"),
    "opportunities": ("opportunity", "trials", "demands", "attempts", "total"),
    "errors": ("failures", "unsat", "fails"),
    "record": ("run", "session"),
}


@dataclass(frozen=True, kw_only=True)
class Performances:
    """What a table says was performed. Each array has shape (performances,).

    A log has one for each row. A row of counts gives one per outcome, weighted by its count.
    """

    layout: str
    """`log` or `counts`."""
    table_row: np.ndarray
    """The index of the row that it comes from."""
    task: np.ndarray
    """Its task type's position in the taxonomy."""
    outcome: np.ndarray
    """Its outcome's position in `OUTCOMES`."""
    weight: np.ndarray
    """How many performances it stands for."""
    modes_apart: bool | None
    """Whether omissions are told from commissions. None for a log with no error to show it."""

    def from_table_rows(self, values: np.ndarray) -> np.ndarray:
        """Turns a value for each row of the table into one for each performance."""
        return values if self.layout == "log" else values[self.table_row]


def require(table: Table, name: str, taxonomy: Taxonomy, checks: Checks) -> Column | None:
    """The column of this name. If there is none, it adds a problem that suggests the likeliest.

    The candidates, `others`, are the columns that are neither hurex's own nor a known attribute.
    """
    if column := table.get(name):
        return column
    others = [c for c in table.columns if not (fields.field_of(c.name) or key(c.name) in CATALOGUE)]
    advice = _missing_column_advice(name, others, _likely_headers(name, others, taxonomy))
    checks.problems.append(table.problem(f'there is no column "{name}". ' + advice))
    return None


def _likely_headers(name: str, others: list[Column], taxonomy: Taxonomy) -> list[str]:
    """The headers of the unrecognised columns, `others`, that may be the missing column `name`.

    Columns that hold task types or outcomes come first. Failing those, it goes by similar headers.
    """
    recognise = {"task_type": taxonomy.find, "outcome": find_outcome}.get(name)
    by_values = [c for c in others if recognise and any(map(recognise, c.texts[:50]))]
    if name == "outcome":  # "Crew B" may hold outcomes too, if "Crew A" does
        by_values = layout_checks.with_similar_headers(by_values, others)
    headers = [column.name for column in others]
    by_header = [h for word in (name, *_ALSO_CALLED.get(name, ())) for h in near(word, headers)]
    return list(dict.fromkeys([column.name for column in by_values] or by_header))


def _missing_column_advice(name: str, others: list[Column], likely: list[str]) -> str:
    """What the user can do about the missing column `name`.

    `others` are the table's unrecognised columns, and `likely` the headers of those that may be it.
    """
    if len(likely) > 1 and name != "task_type":
        # To name one of them would leave the others uncounted.
        advice = "Keep each row's value in one column of that name."
        if name == "outcome":
            advice = layout_checks.unpivot_advice([c for c in others if c.name in likely], name)
        return f"Several could be: {listed(map(quote, likely), 8)}. " + advice
    if likely:
        finding = f"The likeliest is {quote(likely[0])}"
    elif others:
        finding = f"It has {listed((column.name for column in others), 8)}"
    else:
        finding = "No other is free"
    advice = Message(
        "{finding}. Rename it, or use {option.mapping:FILE.toml} with, under [columns]: "
        "{name} = {header}",
        finding=finding,
        name=name,
        header=layout_checks.toml_value(likely[0] if likely else "your column"),
    )
    if name == "outcome" and not likely and len(others) > 1:
        advice += ". If each crew has a column, use [unpivot] instead."
    return advice


def read_performances(table: Table, mapping: Mapping, checks: Checks) -> Performances | None:
    """Reads a table in whichever layout its columns show. None if its problems prevent that.

    It is a log if it has `outcome`, or no column of counts. Otherwise it has counts: in a row for
    each error mode if a column names the mode, or else with the modes in columns.
    """
    column = require(table, "task_type", mapping.taxonomy, checks)
    task = _read_tasks(column, mapping.taxonomy, checks) if column else np.full(len(table), -1)
    if table.get("outcome") or not any(map(table.get, fields.COUNTS)):
        _refuse_columns(table, [*fields.COUNTS, *EOC_KINDS, mode_rows.MODE], "log", checks)
        return _read_log(table, task, mapping, checks)
    if table.get(mode_rows.MODE) and not (table.get("eoo") or table.get("eoc")):
        _refuse_columns(table, ["count", *EOC_KINDS], "counts table", checks)
        return _read_mode_rows(table, task, mapping, checks)
    _refuse_columns(table, ["count", *EOC_KINDS, mode_rows.MODE], "counts table", checks)
    return _read_counts_table(table, task, mapping, checks)


def _refuse_columns(table: Table, names: list[str], layout: str, checks: Checks) -> None:
    """Adds a problem for each of these columns, which belong to another layout."""
    message = (
        f"this column does not belong in a {layout}, and could change the counts. Use either "
        "outcome and count, or opportunities with eoo and eoc. Only if the other columns already "
        "hold all its performances, list it under `ignore` in a mapping."
    )
    for column in filter(None, map(table.get, names)):
        checks.problems.append(table.problem(message, column.place.header))


def _read_tasks(column: Column, taxonomy: Taxonomy, checks: Checks) -> np.ndarray:
    """For each row, its task type's position in the taxonomy, or -1 if it is unknown."""
    tasks = [taxonomy.find(text) for text in column.texts]
    unknown = [code for code, task in enumerate(tasks) if task is None]
    # Suggestions are slow, and thousands of unknown names mean the wrong column anyway.
    faults = {code: f"{quote(column.texts[code])} is unknown." for code in unknown}
    faults |= {code: taxonomy.explain(column.texts[code]) for code in unknown[:200]}
    if "" in column.texts:
        faults[column.texts.index("")] = "it is blank. Give every row its task type."
    checks.values(column, faults)
    positions = [taxonomy.task_types.index(task) if task else -1 for task in tasks]
    return np.take(np.array(positions, np.int32), column.codes)


def _read_outcomes(column: Column, checks: Checks) -> np.ndarray:
    """For each row, its outcome's position in `OUTCOMES`, or -1 if it is unknown."""
    outcomes = [find_outcome(text) for text in column.texts]
    advice = (
        f"Use {', '.join(OUTCOMES)}, or translate it under [codes.outcome] in a mapping. To leave "
        "its rows out, list it under [drop]."
    )
    faults = {
        code: f"{quote(text)} is not an outcome. {advice}"
        for code, text in enumerate(column.texts)
        if not outcomes[code]
    }
    if "" in column.texts:
        message = "it is blank, and a blank is never taken as success. Fill it in."
        faults[column.texts.index("")] = message
    checks.values(column, faults)
    positions = [OUTCOMES.index(outcome) if outcome else -1 for outcome in outcomes]
    return np.take(np.array(positions, np.int8), column.codes)


def _read_count_column(column: Column, mapping: Mapping, checks: Checks) -> np.ndarray:
    """For each row, its count, `_BLANK` or `_FAULTY`."""
    numbers = read_counts(column, mapping.decimal)
    checks.values(column, numbers.faults)
    has_count = np.isin(column.codes, list(numbers.values))
    message = (
        "a merged cell would count once for each that it covers. Unmerge it, and share it out."
    )
    repeats_merged_cell_above = np.isin(column.rows, column.place.merged)
    checks.rows(column, repeats_merged_cell_above & has_count, message)
    values = [
        numbers.values.get(code, _BLANK if is_missing(text) else _FAULTY)
        for code, text in enumerate(column.texts)
    ]
    return np.take(np.array(values, np.int64), column.codes)


def _impossible_outcome_message(outcome: str, task: TaskType) -> str | None:
    """The message for the user, if a task of this type cannot have this outcome."""
    if outcome in task.outcomes or (outcome == ANY and task.has_opportunities):
        return None
    return f"{outcome} cannot occur in {quote(task.short)} (allowed: {', '.join(task.outcomes)})."


def _check_outcomes_fit_tasks(
    column: Column, task: np.ndarray, outcome: np.ndarray, taxonomy: Taxonomy, checks: Checks
) -> None:
    """Refuses each row whose outcome cannot occur in its task type.

    `column` is that of the outcomes, and `outcome` has each row's position in `OUTCOMES`, or -1.
    """
    # Only the pairs that occur are looked at, since a folder may hold hundreds of files.
    pair_codes = task * len(OUTCOMES) + outcome
    pair_codes[(task < 0) | (outcome < 0)] = -1  # an unknown one is reported elsewhere
    rows_per_pair = np.bincount(pair_codes + 1)[1:]  # without the count of -1
    faults = {}
    for code in np.flatnonzero(rows_per_pair).tolist():
        task_position, outcome_position = divmod(code, len(OUTCOMES))
        task_type = taxonomy.task_types[task_position]
        if message := _impossible_outcome_message(OUTCOMES[outcome_position], task_type):
            faults[code] = message
    checks.values(column, faults, codes=pair_codes)


def _read_log(
    table: Table, task: np.ndarray, mapping: Mapping, checks: Checks
) -> Performances | None:
    """Reads a table with an outcome in each row, and perhaps a `count` of how often it occurred.

    Either all errors have a mode or none has. Without `count`, each row is one performance, and the
    table is checked for signs that this is wrong. Returns None if there is no column of outcomes.
    """
    column = require(table, "outcome", mapping.taxonomy, checks)
    if not column:
        return None
    outcome = _read_outcomes(column, checks)
    _check_outcomes_fit_tasks(column, task, outcome, mapping.taxonomy, checks)
    tasks = mapping.taxonomy.task_types
    # The last entry is for an unknown task type, whose position is -1.
    type_has_modes = [each.has_opportunities and each.modes != (ANY,) for each in tasks] + [False]
    has_modes = np.array(type_has_modes)[task]
    is_error = outcome > OUTCOMES.index(SUCCESS)  # success is the first outcome
    without_mode = has_modes & (outcome == OUTCOMES.index(ANY))
    with_mode = has_modes & ~without_mode & is_error
    if with_mode.any():
        message = "other rows give an error mode, so this error needs one too: EOO or EOC."
        checks.rows(column, without_mode, message)
    weight = np.ones(len(table), np.int8)
    if count := table.get("count"):
        weight = _read_count_column(count, mapping, checks)
        checks.rows(count, weight == _BLANK, "it is blank. Give the number of performances.")
    else:
        is_success = outcome == OUTCOMES.index(SUCCESS)
        layout_checks.check_for_frequencies(table, is_success, mapping, checks)
        layout_checks.check_merged_outcomes(table, column, checks)
    layout_checks.check_outcomes_elsewhere(table, column, mapping, checks)
    return Performances(
        layout="log",
        table_row=np.arange(len(table)),
        task=task,
        outcome=outcome,
        weight=weight,
        modes_apart=bool(with_mode.any()) if (with_mode | without_mode).any() else None,
    )


def _read_counts_table(
    table: Table, task: np.ndarray, mapping: Mapping, checks: Checks
) -> Performances | None:
    """Reads a table with `opportunities`, and either `eoo` and `eoc` or `errors`, in each row.

    A row gives its errors of each mode, and its opportunities less its errors as successes.
    Returns None if a column is missing.
    """
    modes_apart = bool(table.get("eoo") or table.get("eoc"))
    modes = {"eoo": EOO, "eoc": EOC} if modes_apart else {"errors": ANY}
    required = [require(table, n, mapping.taxonomy, checks) for n in ("opportunities", *modes)]
    columns = [column for column in required if column]
    if len(columns) < len(required):
        return None
    tasks = mapping.taxonomy.task_types
    opportunities, *error_columns = columns
    total, *errors = (_read_count_column(column, mapping, checks) for column in columns)
    known = task >= 0
    has_opportunities = np.array([each.has_opportunities for each in tasks])[task]
    unobserved = known & _is_unobserved(total, errors)
    _note_rows_without_counts(table, all_blank=unobserved & (total == _BLANK), checks=checks)
    observed = known & ~unobserved
    message = "it is blank. Give the number."
    checks.rows(opportunities, observed & has_opportunities & (total == _BLANK), message)
    for column, mode, counts in zip(error_columns, modes.values(), errors, strict=True):
        _check_error_counts(column, mode, counts, task, observed, mapping.taxonomy, checks)
    if modes_apart:
        without_modes = [position for position, each in enumerate(tasks) if each.modes == (ANY,)]
        message = "this task type has no error modes. Use one column, errors."
        checks.rows(error_columns[0], np.isin(task, without_modes), message)
    failed = np.clip(errors, 0, None).sum(axis=0)  # a blank or faulty count adds nothing
    total = np.where(~has_opportunities & (total == _BLANK), failed, total)
    errors_only = known & ~has_opportunities
    _check_opportunities(table, total, failed, errors_only, checks)
    if modes_apart and (sum_column := table.get("errors")):
        stated = _read_count_column(sum_column, mapping, checks)
        message = "it is not eoo + eoc. Correct one."
        checks.rows(sum_column, (stated >= 0) & (stated != failed), message)
    outcomes = np.array([OUTCOMES.index(o) for o in (SUCCESS, *modes.values())], np.int8)
    weights = np.clip([total - failed, *errors], 0, None).T  # (rows, outcomes), successes first
    keep = weights > 0
    keep[:, 0] |= has_opportunities  # even 0 successes are kept, so that the row is stored
    table_row, outcome_index = np.nonzero(keep)
    return Performances(
        layout="counts",
        table_row=table_row,
        task=task[table_row],
        outcome=outcomes[outcome_index],
        weight=weights[keep],
        modes_apart=modes_apart,
    )


def _note_rows_without_counts(table: Table, all_blank: np.ndarray, checks: Checks) -> None:
    """Adds a notice that the rows in the mask `all_blank` are taken as not observed."""
    if all_blank.any():
        notice = note(
            "rows_without_counts",
            "no counts in row {rows:list:8}; taken as not observed.",
            rows=list(map(str, table.rows[all_blank])),
        )
        checks.notices.append(notice.about(table.label))


def _check_error_counts(
    column: Column,
    mode: str,
    counts: np.ndarray,
    task: np.ndarray,
    observed: np.ndarray,
    taxonomy: Taxonomy,
    checks: Checks,
) -> None:
    """Checks the column that counts the errors of one `mode`. `counts` has its number in each row.

    A row must have no such errors if its task type cannot have them. Any other row in the mask
    `observed` must have a number.
    """
    messages = (_impossible_outcome_message(mode, each) for each in taxonomy.task_types)
    impossible = {position: text for position, text in enumerate(messages) if text}
    task_of_rows_with_errors = np.where(counts > 0, task, -1)
    checks.values(column, impossible, codes=task_of_rows_with_errors)
    missing = observed & (counts == _BLANK) & ~np.isin(task, list(impossible))
    checks.rows(column, missing, "it is blank. Write 0 if there were no errors.")


def _check_opportunities(
    table: Table, total: np.ndarray, failed: np.ndarray, errors_only: np.ndarray, checks: Checks
) -> None:
    """Refuses each row whose opportunities, `total`, are fewer than its errors, `failed`.

    In the rows of the mask `errors_only`, whose task type has no opportunities, more are refused
    too. A negative total is a blank or faulty cell, and is skipped.
    """
    # The query runs on the table `counts`, and yields a row number and a message for each fault.
    checks.report(
        table.column("opportunities"),
        """SELECT line, CASE WHEN failed > total
            THEN failed || ' errors in only ' || total || ' opportunities. Correct one of them.'
            ELSE 'this kind of act has no opportunities. Leave the cell blank.' END
        FROM counts WHERE total >= 0 AND (failed > total OR errors_only AND failed < total)""",
        counts={"line": table.rows, "total": total, "failed": failed, "errors_only": errors_only},
    )


def _is_unobserved(total: np.ndarray, errors: list[np.ndarray]) -> np.ndarray:
    """For each row, whether it has 0 opportunities and no errors, or only blank counts.

    `total` has each row's opportunities, and `errors` has an array for each column of errors.
    """
    readable = (np.array([total, *errors]) != _FAULTY).all(axis=0)
    most_errors = np.max(errors, axis=0)
    is_zero = (total == 0) & (most_errors <= 0)
    is_blank = (total == _BLANK) & (most_errors == _BLANK)
    return np.asarray(readable & (is_zero | is_blank))


def _read_mode_rows(
    table: Table, task: np.ndarray, mapping: Mapping, checks: Checks
) -> Performances | None:
    """Reads a table with a row of `opportunities` and `errors` for each error mode.

    Returns None if a column is missing or a count is faulty.
    """
    opportunities = require(table, "opportunities", mapping.taxonomy, checks)
    error_column = require(table, "errors", mapping.taxonomy, checks)
    if not (opportunities and error_column):
        return None
    earlier_problems = len(checks.problems)
    total = _read_count_column(opportunities, mapping, checks)
    errors = _read_count_column(error_column, mapping, checks)
    tasks = [mapping.taxonomy.task_types[position] if position >= 0 else None for position in task]
    has_opportunities = np.array([bool(each and each.has_opportunities) for each in tasks])
    message = "it is blank. Give the number."
    checks.rows(opportunities, has_opportunities & (total == _BLANK) & (errors > 0), message)
    message = "it is blank. Write 0 if there were no errors."
    checks.rows(error_column, (total > 0) & (errors == _BLANK), message)
    message = "there are more errors than opportunities. Correct one of them."
    checks.rows(error_column, has_opportunities & (total >= 0) & (errors > total), message)
    if len(checks.problems) > earlier_problems:
        return None
    # The rows for the modes of one task in one context become one count for each outcome.
    counts, modes_apart = mode_rows.count_outcomes(table, tasks, total, errors, checks)
    table_row = np.array([each.table_row for each in counts], np.int64)
    return Performances(
        layout="counts",
        table_row=table_row,
        task=task[table_row],
        outcome=np.array([OUTCOMES.index(each.outcome) for each in counts], np.int8),
        weight=np.array([each.weight for each in counts], np.int64),
        modes_apart=modes_apart,
    )
