"""Carrying a person's work over from an earlier review to a new capture."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from hurex.capture.evidence import without_places
from hurex.capture.review import Review, Row, is_added, task_of, typed_cells
from hurex.errors import DataError
from hurex.ingest.identity import Run, Runs
from hurex.ingest.marks import cell_mark
from hurex.names import listed, plain, plural, printable, quote
from hurex.taxonomy.attributes import flag_of
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import CAPTURED, UNOBSERVED

_Id = tuple[str, str]
"""A record and a task within it."""
_NEW = "new since the run was reviewed"
_TWICE = "the procedure now has this step too; if it is the same task, delete this row"


def clashes(new: Review, old: Review) -> str:
    """In words, the ids that stand for other runs in `new`. A person's correction is no clash."""
    earlier, pairs = {row["record"]: row for row in old.sheets["overview"]}, []
    for row in (row for row in new.sheets["overview"] if row["record"] in earlier):
        pair = earlier[row["record"]], row
        captured = [set(each.get(CAPTURED, "").split()) for each in pair]
        corrected = {
            name: ""
            for name in Run._fields[1:]
            for each, others in zip(pair, reversed(captured), strict=True)
            if pair[0].get(name) != row.get(name) and cell_mark(name, each.get(name, "")) in others
        }
        pairs.append([Run.of(each | corrected) for each in pair])
    return Runs(before for before, _ in pairs).clashes(Runs(now for _, now in pairs))


def merged(new: Review, old: Review, corrected: bool = False) -> tuple[Review, list[str]]:
    """Whatever a person typed stays. Runs that were not captured again stay whole.

    `corrected` is a person's word that runs with one id are the same, though they differ.
    """
    if not corrected and (said := clashes(new, old)):
        raise DataError(
            f"The review has other runs under these ids, and was left as it is: {said}. Give the "
            "new runs their own ids. If they are the same, correct the review's overview first."
        )
    captured = {row["record"] for row in new.sheets["overview"]}
    runs = {row["record"]: row for row in old.sheets["overview"]}
    watched = {n for n, row in runs.items() if flag_of(row.get("watched", "")) == "true"}
    result = Review({name: list(rows) for name, rows in old.sheets.items()})
    again = {
        r["record"]: r | typed_cells(runs.get(r["record"], {})) for r in new.sheets["overview"]
    }
    result.sheets["overview"] = list((runs | again).values())

    earlier = [row for row in old.sheets["response"] if row["record"] in captured]
    partners = _partners(new.sheets["response"], [row for row in earlier if not is_added(row)])
    fresh = {_step(row) for row in new.sheets["response"] if _id(row) not in partners}
    added = [
        row | {"changed": _TWICE} if row.get("step") and _step(row) in fresh else row
        for row in earlier
        if is_added(row)
    ]
    rows = [
        _carried(row, partners.get(_id(row)), row["record"] in watched)
        for row in new.sheets["response"]
    ]
    others = [row for row in old.sheets["response"] if row["record"] not in captured]
    places = {name: place for place, name in enumerate(runs | again)}
    result.sheets["response"] = sorted(
        [*others, *rows, *added], key=lambda row: places.get(row["record"], len(places))
    )

    moved = {_id(row): now for now, row in partners.items()} | {_id(r): _id(r) for r in added}
    acts = {_id(row): row for row in old.sheets["ua"] if row["record"] in captured}
    own = {_id(row): row for row in new.sheets["ua"]}
    for before, act in acts.items():
        if (cells := typed_cells(act)) and (now := moved.get(before)):
            own[now] = own.get(now, dict(zip(("record", "task_id"), now, strict=True))) | cells
    others = [row for row in old.sheets["ua"] if row["record"] not in captured]
    result.sheets["ua"] = [*others, *own.values()]

    lost = [
        {name: row[name] for name in ("record", "task_id", "proposed", "evidence")} | cells
        for row in earlier
        if _id(row) not in moved
        and (cells := typed_cells(acts.get(_id(row), {})) | typed_cells(row))
    ]
    result.sheets["withdrawn"] += lost
    return result, _notices(result, len(lost))


def with_workbook(
    held: Review, workbook: Review, corrected: bool = False
) -> tuple[Review, list[str]]:
    """A review worked on in two places. Where both have a decision, the workbook's stands."""
    known = set(map(_id, workbook.sheets["response"]))
    own = [row for row in held.sheets["response"] if not is_added(row) or _id(row) not in known]
    result, _ = merged(Review(held.sheets | {"response": own}), workbook, corrected)
    withdrawn = result.sheets["withdrawn"]
    listed_already = set(map(_id, withdrawn))
    withdrawn += [row for row in held.sheets["withdrawn"] if _id(row) not in listed_already]
    # A workbook that has no decision for a row has not checked what changed there.
    flags = {_id(row): row["changed"] for row in own if row.get("changed")}
    checked = {_id(row) for row in workbook.sheets["response"] if row.get("outcome")}
    for row in result.sheets["response"]:
        if _id(row) in flags and _id(row) not in checked:
            row["changed"] = flags[_id(row)]
    notices = _notices(result, len(withdrawn) - len(held.sheets["withdrawn"]))
    if other := list(_overridden(held, result)):
        notices.append(
            f"The workbook takes the place of what was entered here: {listed(other, 12)}."
        )
    return result, notices


def _overridden(before: Review, after: Review) -> Iterator[str]:
    for sheet in ("overview", "response", "ua"):
        now = {_id(row): row for row in after.sheets[sheet]}
        for row in before.sheets[sheet]:
            for name, text in typed_cells(row).items():
                if now.get(_id(row), row).get(name, "") != text:
                    yield f"{' '.join(filter(None, _id(row)))}, {name} (was {quote(text)})"


def _id(row: Row) -> _Id:
    return row["record"], row.get("task_id", "")


def _step(row: Row) -> tuple[str, ...]:
    return tuple(row.get(name, "") for name in ("record", "procedure", "step"))


def _partners(new: list[Row], old: list[Row]) -> dict[_Id, Row]:
    """For each new row, the old one for the same step, even if the steps were renumbered."""
    found: dict[_Id, Row] = {}
    for way in (task_of, _id):
        taken = set(map(id, found.values()))
        free = [row for row in old if id(row) not in taken]
        waiting = [row for row in new if _id(row) not in found]
        before, now = Counter(map(way, free)), Counter(map(way, waiting))
        by_way = {way(row): row for row in free}
        found |= {_id(r): by_way[way(r)] for r in waiting if before[way(r)] == now[way(r)] == 1}
    return found


def _carried(row: Row, old: Row | None, watched: bool) -> Row:
    """A statement that the run went well was about the rows that it had then."""
    if old is None:
        return (
            row | {"changed": _NEW} if watched and row["proposed"] in (SUCCESS, UNOBSERVED) else row
        )
    cells, changed = typed_cells(old), old.get("changed", "")
    covered = watched and row["proposed"] in (SUCCESS, UNOBSERVED)
    other = (task_of(row), row["proposed"]) != (task_of(old), old["proposed"])
    decided = bool(cells.get("outcome"))
    if not changed and (other or (decided and _told(row) != _told(old))) and (decided or covered):
        changed = f"was {old['proposed']}: {old['evidence']}"
        if task_of(row) != task_of(old):
            changed += f" (for {old.get('instruction') or old.get('action') or 'another step'})"
    return row | cells | {"changed": changed}


def _told(row: Row) -> str:
    """The evidence as a workbook holds it, without its files and rows."""
    return plain(printable(without_places(row["evidence"])))


def _notices(review: Review, lost: int) -> list[str]:
    rows = review.sheets["response"]
    notices = [f"Kept {plural(sum(bool(row.get('outcome')) for row in rows), 'decision')}."]
    if changed := [str(number) for number, row in enumerate(rows, 2) if row.get("changed")]:
        notices.append(
            f"The evidence has changed for {plural(len(changed), 'decided row')} (row "
            f"{listed(changed, 8)}). Check each, then clear its cell under changed."
        )
    if lost:
        notices.append(
            f"Moved to the sheet withdrawn: {plural(lost, 'row')} that you had filled in, whose "
            "step or action is gone."
        )
    return notices
