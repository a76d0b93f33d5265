"""The dates of a store's performances, and the periods that they fall in.

Each distinct date of a source (a loaded file) is stored once, as text, under an integer value key.
In SQL, `p.context[slot]` has a performance's value key for one attribute.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from functools import cached_property

import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.messages import Message
from hurex.names import key, plain, quote
from hurex.store.catalog import SET_APART, Catalog, StoredAttribute
from hurex.tables.dates import read_dates
from hurex.taxonomy.attributes import DATE

PERIODS = ("year", "quarter", "month")
DAY = "day"
_FREQUENCIES = {"year": "Y", "quarter": "Q", "month": "M", DAY: "D"}


def counted_by(period: str) -> str:
    """The name under which to split counts by a period, such as "year".

    It starts with a null character, so that it cannot be taken for a user's attribute "year".
    """
    return f"\0{period}"


def read_span(text: str) -> pd.Period:
    """Reads a day, or a period such as 2025, 2025-Q1 or 2025-03."""
    typed = plain(text).upper()
    if re.fullmatch(r"(19|20)\d\d(-(0?[1-9]|1[0-2])|[ -]?Q[1-4])?", typed):
        return pd.Period(re.sub(r"[ -]?Q", "Q", typed))
    if date := read_dates([text]).values.get(0):  # by position; absent if it is unreadable
        return pd.Period(date, "D")
    raise UsageError(
        f"{quote(text)} is no clear date or period. Write 2025-03-24, 2025-03, 2025-Q1 or 2025."
    )


class Calendar:
    """The dates in the attributes named "date", whatever kind those were stored as.

    A review's date has the suffix `SET_APART` if the store had an attribute "date" already.
    """

    def __init__(self, catalog: Catalog, attributes: Iterable[StoredAttribute]) -> None:
        self.catalog = catalog
        self.attributes = [a for a in attributes if key(a.name) in (DATE, key(DATE + SET_APART))]

    @property
    def column(self) -> str:
        """SQL for the value key of a performance's date; null where it has none."""
        slots = ", ".join(f"p.context[{each.slot}]" for each in self.attributes)
        return f"coalesce({slots or 'NULL'}, NULL)"

    @cached_property
    def days(self) -> pd.Series:
        """Each stored date, by its value key.

        A source may have its dates stored as they were typed, in its own format. So each source's
        dates are parsed together, apart from the others'.
        """
        if not self.attributes:
            raise DataError('The data has no dates. Load it with a column "date".')
        # An attribute has an id for each source that has it.
        values = self.catalog.connection.execute(
            "SELECT v.id, v.value, s.name FROM attribute_value v JOIN source s ON s.id = source_id "
            "WHERE attribute_id IN (SELECT unnest(?)) ORDER BY v.id",
            [[each for attribute in self.attributes for each in attribute.ids]],
        ).df()
        days: dict[int, dt.date] = {}
        for source, rows in values.groupby("name"):
            dates = read_dates(rows["value"].tolist())
            if dates.faults:
                raise DataError(
                    Message(
                        "The dates of {source} cannot be read: {fault} Then load that file again, "
                        "with {option.replace}.",
                        source=source,
                        fault=next(iter(dates.faults.values())),
                    )
                )
            value_keys = rows["id"]
            days |= {int(value_keys.iloc[index]): day for index, day in dates.values.items()}
        return pd.Series(pd.to_datetime(list(days.values())), list(days), "datetime64[s]")

    def labels(self, period: str) -> pd.Series:
        """Each date's period, such as 2025-Q1, by its value key. The categories are in order."""
        texts = self.days.dt.to_period(_FREQUENCIES[period]).astype(str).str.replace("Q", "-Q")
        return texts.astype("category")

    def matching(self, comparison: str, text: str) -> list[int]:
        """The value keys of the dates that pass a filter, such as ">=" with the `text` "2025-Q1".

        A date equals the period that it lies in. For `!=` these are the equal ones, to be left out.
        """
        span = read_span(text)
        before, after = self.days < span.start_time, self.days > span.end_time
        by_comparison = {"<": before, "<=": ~after, ">": after, ">=": ~before}
        matches = by_comparison.get(comparison, ~before & ~after)
        return [int(value_id) for value_id in self.days.index[matches]]
