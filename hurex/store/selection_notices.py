"""What to know about the rows that a selection keeps, or leaves out.

- A row of the table `performance` stands for `weight` occasions of a task with one outcome.
- `selection.condition` is SQL for the selected performances, and takes `selection.parameters`.
  The SQL names are p (performance), s (source) and t (task type).
- A source has its modes apart if it tells errors of omission from errors of commission.
"""

from __future__ import annotations

from collections.abc import Iterator

from hurex.notices import Notice, doubt, note
from hurex.store.selection import (
    JOINED,
    MODES_APART,
    Selection,
    modes_apart_sql,
)


def selection_notices(selection: Selection) -> list[Notice]:
    """Notices of what is counted, or not, where the request does not make that plain."""
    return [
        *synthetic_left_out_notices(selection),
        *_blanks_kept_notices(selection),
        *_unclear_modes_notices(selection),
    ]


def synthetic_left_out_notices(selection: Selection) -> Iterator[Notice]:
    """A notice if the selection leaves out synthetic sources."""
    if selection.left_out:
        yield note(
            "synthetic_left_out",
            "Left out, being synthetic beside real data: {sources:list:5}. For figures from that "
            "data, add {option.where:synthetic=true}.",
            sources=selection.left_out,
        )


def _blanks_kept_notices(selection: Selection) -> Iterator[Notice]:
    """A notice for each field whose != filter keeps performances where the field is blank."""
    for name in selection.negated_fields:
        ((blank,),) = selection.catalog.connection.execute(
            f"SELECT sum(p.weight) FROM {JOINED} "
            f"WHERE {selection.condition} AND {selection.column(name)} IS NULL",
            selection.parameters,
        ).fetchall()
        if blank:
            yield note(
                "filter_keeps_blanks",
                "The filter != also keeps {blank:plural:opportunity/opportunities} with {name} "
                "blank (not recorded). To drop them, add {option.where:{name}!=}.",
                blank=blank,
                name=name,
            )


def _unclear_modes_notices(selection: Selection) -> Iterator[Notice]:
    """A doubt if there are logs without errors that may or may not have their modes apart.

    Such a log has a null `modes_apart`, and goes by the sources most like it. It is unclear if
    those disagree, so that the answer depends on how the tie is broken.
    """
    if selection.catalog.sources.modes_apart.notna().all():
        return
    unclear = selection.catalog.connection.execute(
        f"SELECT name FROM source s WHERE taxonomy = ? "
        f"AND {modes_apart_sql(if_in_doubt=True)} AND NOT {MODES_APART} ORDER BY id",
        [selection.taxonomy.name],
    ).fetchall()
    if unclear:
        yield doubt(
            "modes_apart_unclear",
            "These logs have no errors, and only some of the sources like them tell modes apart: "
            "{sources:list:5}. They count only towards ANY, so EOO and EOC may be too high. To "
            "settle it, give them a column modes_apart with yes or no, and load them with "
            "{option.replace}.",
            sources=[name for (name,) in unclear],
        )
