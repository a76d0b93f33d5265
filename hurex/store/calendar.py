"""The dates of a store's performances, and the periods that they fall in."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from functools import cached_property

import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.names import key, plain, quote
from hurex.store.catalog import SET_APART, Catalog, StoredAttribute
from hurex.tables.dates import read_dates
from hurex.taxonomy.attributes import DATE

PERIODS = ("year", "quarter", "month")
DAY = "day"
_FREQUENCIES = {"year": "Y", "quarter": "Q", "month": "M", DAY: "D"}


def counted_by(period: str) -> str:
    """A name for splitting counts by a period, which no attribute can hide."""
    return f"\0{period}"


def read_span(text: str) -> pd.Period:
    """A day, or a period such as 2025, 2025-Q1 or 2025-03."""
    typed = plain(text).upper()
    if re.fullmatch(r"(19|20)\d\d(-(0?[1-9]|1[0-2])|[ -]?Q[1-4])?", typed):
        return pd.Period(re.sub(r"[ -]?Q", "Q", typed))
    if date := read_dates([text]).values.get(0):
        return pd.Period(date, "D")
    raise UsageError(
        f"{quote(text)} is no clear date or period. Write 2025-03-24, 2025-03, 2025-Q1 or 2025."
    )


class Calendar:
    def __init__(self, catalog: Catalog, attributes: Iterable[StoredAttribute]) -> None:
        self.catalog = catalog
        self.attributes = [a for a in attributes if key(a.name) in (DATE, key(DATE + SET_APART))]

    @property
    def column(self) -> str:
        """SQL for the key of a performance's date; null where it has none."""
        slots = ", ".join(f"p.context[{each.slot}]" for each in self.attributes)
        return f"coalesce({slots or 'NULL'}, NULL)"

    @cached_property
    def days(self) -> pd.Series:
        """By value key. Release 0.1 kept dates as text, so each source is read as a load would."""
        if not self.attributes:
            raise DataError('The data has no dates. Load it with a column "date".')
        values = self.catalog.connection.execute(
            "SELECT v.id, v.value, s.name FROM attribute_value v JOIN source s ON s.id = source_id "
            "WHERE attribute_id IN (SELECT unnest(?)) ORDER BY v.id",
            [[each for attribute in self.attributes for each in attribute.ids]],
        ).df()
        found: dict[int, dt.date] = {}
        for source, own in values.groupby("name"):
            dates = read_dates(own["value"].tolist())
            for fault in dates.faults.values():
                raise DataError(
                    f"The dates of {source} cannot be read: {fault} "
                    "Then load that file again, with --replace."
                )
            found |= {int(own["id"].iloc[place]): day for place, day in dates.values.items()}
        return pd.Series(pd.to_datetime(list(found.values())), list(found), "datetime64[s]")

    def labels(self, period: str) -> pd.Series:
        """By value key, such as 2025-Q1; the categories are in the order of time."""
        texts = self.days.dt.to_period(_FREQUENCIES[period]).astype(str).str.replace("Q", "-Q")
        return texts.astype("category")

    def matching(self, comparison: str, text: str) -> list[int]:
        """The value keys. A date equals the period that it lies in."""
        span = read_span(text)
        before, after = self.days < span.start_time, self.days > span.end_time
        hits = {"<": before, "<=": ~after, ">": after, ">=": ~before}
        return [int(each) for each in self.days.index[hits.get(comparison, ~before & ~after)]]
