"""Carrying a person's work over from an earlier review to a new capture.

A capture drafts a review from a procedure and a log. Each response (one step of a run) has a
`proposed` outcome with its `evidence`; the proposal `UNOBSERVED` means that no log can show the
step. A person types the `outcome` and other cells, which `typed_cells()` returns, and may add rows
(`is_added`). A text in the cell `changed` asks them to check a row again. A run is "watched" if
they have said that every blank step went well. A decision whose row is gone is "withdrawn" to a
sheet of its own.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace

from hurex.capture.evidence import without_rows
from hurex.errors import DataError
from hurex.ingest import identity
from hurex.names import plain, printable, quote
from hurex.notices import Notice, note
from hurex.review.rows import Act, Cells, Overview, Response, Withdrawn
from hurex.review.runs import Review, Run
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import UNOBSERVED

_NEW = "new since the run was reviewed"
_TWICE = "the procedure now has this step too; if it is the same task, delete this row"


def clashes(new: Review, old: Review) -> str:
    """Describes the ids whose run has another crew, scenario or date in `new` than in `old`.

    Returns a blank if there are none.
    """
    earlier = {run.record: run.overview for run in old.runs}
    pairs = [_identities(earlier[r.record], r.overview) for r in new.runs if r.record in earlier]
    old_runs, new_runs = (before for before, _ in pairs), (now for _, now in pairs)
    return identity.Runs(old_runs).clashes(identity.Runs(new_runs))


def _identities(old: Overview, new: Overview) -> tuple[identity.Run, identity.Run]:
    """Returns the identity (id, crew, scenario and date) of the old run and of the new one.

    A cell that a person has corrected is blanked in both, so that it makes no clash. It was
    corrected if they differ, but one overview has the text that `capture` first wrote into the
    other. An overview's `captured` remembers what that was.
    """
    old_cells, new_cells = old.cells(), new.cells()
    for column in ("crew", "scenario", "date"):
        before, now = old_cells[column], new_cells[column]
        if before != now and (
            old.captured.wrote(column, now) or new.captured.wrote(column, before)
        ):
            old_cells[column] = new_cells[column] = ""
    return identity.Run.of(old_cells), identity.Run.of(new_cells)


def merged(new: Review, old: Review, corrected: bool = False) -> tuple[Review, list[Notice]]:
    """Returns the new capture with all that a person typed into the old review, and notices.

    Runs that were not captured again stay whole. `corrected` is a person's word that runs with one
    id are the same, though their crew, scenario or date differs.

    Raises:
        DataError: An id stands for another run than before.
    """
    if not corrected and (other_runs := clashes(new, old)):
        raise DataError(
            f"The review has other runs under these ids, and was left as it is: {other_runs}. Give "
            "the new runs their own ids. If they are the same, correct the review's overview first."
        )
    runs, newly_withdrawn = {run.record: run for run in old.runs}, list[Withdrawn]()
    for run in new.runs:
        if earlier := runs.get(run.record):
            run, withdrawn = _merged_run(run, earlier)
            newly_withdrawn += withdrawn
        runs[run.record] = run
    review = Review(list(runs.values()), [*old.withdrawn, *newly_withdrawn])
    return review, _notices(review, len(newly_withdrawn))


def _merged_run(new: Run, old: Run) -> tuple[Run, list[Withdrawn]]:
    """Returns one run's new rows with the old ones' typed cells, and decisions that have no row."""
    predecessors = _predecessors(new.responses, [row for row in old.responses if not row.is_added])
    watched = bool(old.overview.watched.value)
    responses = [_carried(row, predecessors.get(row.task_id), watched) for row in new.responses]
    new_id_of = {row.task_id: task_id for task_id, row in predecessors.items()}

    # A row that the person added is kept, and flagged if the procedure has gained the same step.
    new_steps = {(r.procedure, r.step) for r in new.responses if r.task_id not in predecessors}
    for row in (row for row in old.responses if row.is_added):
        is_doubled = row.step and (row.procedure, row.step) in new_steps
        responses.append(replace(row, changed=_TWICE) if is_doubled else row)
        new_id_of[row.task_id] = row.task_id

    typed_in_act = {act.task_id: act.typed_cells() for act in old.acts}
    acts = {act.task_id: act for act in new.acts}
    for old_id, cells in typed_in_act.items():
        if cells and (task_id := new_id_of.get(old_id)) is not None:
            act = acts.get(task_id) or Act(record=new.record, task_id=task_id)
            acts[task_id] = act.with_cells(cells)

    lost_rows = [row for row in old.responses if row.task_id not in new_id_of]
    withdrawn = _withdrawn(lost_rows, typed_in_act)
    overview = new.overview.with_cells(old.overview.typed_cells())
    return Run(overview, tuple(responses), tuple(acts.values())), withdrawn


def _withdrawn(lost_rows: Sequence[Response], typed_in_act: dict[str, Cells]) -> list[Withdrawn]:
    """Keeps what a person typed for steps that the new capture lacks.

    `typed_in_act` has the typed details of each unsafe act, by its old task id.
    """
    withdrawn = []
    for row in lost_rows:
        if cells := typed_in_act.get(row.task_id, {}) | row.typed_cells():
            lost = Withdrawn(
                record=row.record, task_id=row.task_id, proposed=row.proposed, evidence=row.evidence
            )
            withdrawn.append(lost.with_cells(cells))
    return withdrawn


def with_workbook(
    in_app: Review, workbook: Review, corrected: bool = False
) -> tuple[Review, list[Notice]]:
    """Merges the app's copy of a review with a workbook of it, and returns notices too.

    Where both have a typed cell, the workbook's stands. `corrected` is a person's word that runs
    with one id are the same, though their crew, scenario or date differs.
    """
    in_workbook = {(row.record, row.task_id): row for row in workbook.responses}
    # A row that was added in the app, and that the workbook has, comes back from there.
    rows = [
        row
        for row in in_app.rows()
        if not (isinstance(row, Response) and row.is_added)
        or (row.record, row.task_id) not in in_workbook
    ]
    app_review = Review.from_rows(rows)
    review, _ = merged(new=app_review, old=workbook, corrected=corrected)
    listed_already = {(row.record, row.task_id) for row in review.withdrawn}
    review.withdrawn += [r for r in in_app.withdrawn if (r.record, r.task_id) not in listed_already]

    decided_in_workbook = {ids for ids, row in in_workbook.items() if row.outcome}
    _restore_flags(review, app_review, decided_in_workbook)

    notices = _notices(review, len(review.withdrawn) - len(in_app.withdrawn))
    if cells := list(_overridden(in_app, review)):
        notices.append(
            note(
                "workbook_overrides",
                "The workbook takes the place of what was entered here: {cells:list:12}.",
                cells=cells,
            )
        )
    return review, notices


def _restore_flags(review: Review, in_app: Review, decided: set[tuple[str, str]]) -> None:
    """Puts the app's `changed` cells back into `review`, in place.

    The rows that the workbook has `decided`, given by record and task id, are left alone. A
    workbook that has no decision for a row has not checked what changed there.
    """
    unchecked = {
        (row.record, row.task_id): row.changed
        for row in in_app.responses
        if row.changed and (row.record, row.task_id) not in decided
    }
    for index, run in enumerate(review.runs):
        flagged = [row for row in run.responses if (row.record, row.task_id) in unchecked]
        review.runs[index] = run.with_rows(
            *(replace(row, changed=unchecked[row.record, row.task_id]) for row in flagged)
        )


def _overridden(before: Review, after: Review) -> Iterator[str]:
    """Describes each cell that a person had typed before, and that has another text after."""
    later = {(row.sheet, row.record, row.task_id): row for row in after.rows()}
    for row in (row for run in before.runs for row in run.rows):
        cells = later.get((row.sheet, row.record, row.task_id), row).cells()
        for column, text in row.typed_cells().items():
            if cells.get(column, "") != text:
                name = f"{row.record} {row.task_id}".strip()
                yield f"{name}, {column} (was {quote(text)})"


def _task(row: Response) -> tuple[str, ...]:
    """Returns what identifies a row's step, even if it is renumbered or a person edits the row.

    `captured.kind` is a checksum of its task type, its pass and its rank among identical steps.
    """
    texts = (row.procedure, row.instruction, row.action)
    return (*(plain(printable(text)) for text in texts), row.captured.kind)


def _predecessors(new: Sequence[Response], old: Sequence[Response]) -> dict[str, Response]:
    """Finds the old row for the same step as each new one, by the new one's task id.

    Rows are paired by what their step is, since steps may be renumbered, and the rest by their ids.
    Only a match that is unique on both sides counts.
    """
    pairs: dict[str, Response] = {}
    identify: Callable[[Response], Hashable]
    for identify in (_task, lambda row: row.task_id):
        paired = set(map(id, pairs.values()))
        unpaired_old = [(identify(row), row) for row in old if id(row) not in paired]
        unpaired_new = [(identify(row), row) for row in new if row.task_id not in pairs]
        old_counts = Counter(signature for signature, _ in unpaired_old)
        new_counts = Counter(signature for signature, _ in unpaired_new)
        old_row = dict(unpaired_old)
        for signature, row in unpaired_new:
            if old_counts[signature] == new_counts[signature] == 1:
                pairs[row.task_id] = old_row[signature]
    return pairs


def _carried(row: Response, old: Response | None, watched: bool) -> Response:
    """Gives a new row the typed cells of `old`, and flags it if its decision needs a check.

    `old` is the earlier row for the same step, or None for a new step. In a `watched` run a blank
    row would count as a success, though the reviewer spoke only of the rows that the run had then.
    So a new or altered row is flagged there even without a decision.
    """
    blank_means_success = watched and row.proposed in (SUCCESS, UNOBSERVED)
    if old is None:
        return replace(row, changed=_NEW) if blank_means_success else row
    typed = old.typed_cells()
    decided = bool(typed.get("outcome"))
    is_other_step = _task(row) != _task(old)
    other_proposal = is_other_step or row.proposed != old.proposed
    if decided:
        needs_check = other_proposal or _bare_evidence(row) != _bare_evidence(old)
    else:
        needs_check = other_proposal and blank_means_success
    changed = old.changed
    if needs_check and not changed:
        changed = f"was {old.proposed}: {old.evidence}"
        if is_other_step:
            changed += f" (for {old.instruction or old.action or 'another step'})"
    return row.with_cells(typed | {"changed": changed})


def _bare_evidence(row: Response) -> str:
    """Returns the evidence without its references to files and rows of the log, for comparing."""
    return plain(printable(without_rows(row.evidence)))


def _notices(review: Review, withdrawn: int) -> list[Notice]:
    """Says how many decisions were kept, which to check, and how many rows were withdrawn."""
    rows = review.responses
    decisions = sum(bool(row.outcome) for row in rows)
    notices = [note("decisions_kept", "Kept {decisions:plural:decision}.", decisions=decisions)]
    # Rows are numbered as in the sheet, whose header is row 1.
    if changed := [str(number) for number, row in enumerate(rows, 2) if row.changed]:
        notices.append(
            note(
                "decisions_to_check",
                "The evidence has changed for {count:plural:decided row} (row {rows:list:8}). "
                "Check each, then clear its cell under changed.",
                count=len(changed),
                rows=changed,
            )
        )
    if withdrawn:
        notices.append(
            note(
                "decisions_withdrawn",
                "Moved to the sheet withdrawn: {count:plural:row} that you had filled in, "
                "whose step or action is gone.",
                count=withdrawn,
            )
        )
    return notices
