"""A result's layout for people, independent of whether a terminal or a page shows it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from hurex.names import listed, plural
from hurex.result import TableRow
from hurex.stats.cells import tails
from hurex.tables.times import clock_text
from hurex.taxonomy import Taxonomy

KEPT_SPACE = "\N{BRAILLE PATTERN BLANK}"
"""A space that no renderer strips, so that marked and unmarked numbers line up."""


@dataclass(frozen=True)
class Heading:
    """The title of the blocks that follow."""

    text: str


@dataclass(frozen=True)
class Text:
    """A paragraph. It may be a `Message` that refers to options."""

    text: str
    indent: int = 0
    apart: bool = False
    """It does not continue the text above."""


@dataclass(frozen=True)
class Grid:
    """A table of text. A header that starts with ">" marks a column of numbers."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    grouped: int = 0
    """How many leading columns name a group, and need not be repeated in a terminal."""
    ordered: bool = False
    """The rows mean something only in this order."""


Block = Heading | Text | Grid


def sci(value: float, digits: int = 2) -> str:
    """A probability as a PSA writes it, such as 6.2E-02."""
    if pd.isna(value):
        return "-"
    return f"{value:.0f}" if value in (0, 1) else f"{value:.{digits - 1}E}"


def chance(value: float) -> str:
    """A probability that is seldom small, such as 0.35. A small one is written as by `sci`."""
    return sci(value) if pd.isna(value) or value < 0.01 or value == 1 else f"{value:#.2g}"


def number(value: float, digits: int = 3) -> str:
    """A number to some significant digits, with an exponent only if it is very small or large."""
    if pd.isna(value):
        return "-"
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if value and not 1e-3 <= abs(value) < 1e5:
        return f"{value:.1E}"
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:.{digits}g}"


def count(value: float) -> str:
    """A whole number with thousands separators, or a dash if it is missing."""
    return "-" if pd.isna(value) else f"{value:,.0f}"


def have(some: int, of: int, noun: str) -> str:
    """The start of a sentence: `have(2, 5, "cell")` is "2 of 5 cells have"."""
    return f"{some:,} of {plural(of, noun)} {'has' if 1 in (some, of) else 'have'}"


def percent(share: float) -> str:
    """A share as a whole percentage, which is never rounded to 0% or 100%."""
    if pd.isna(share):
        return "-"
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def plain(value: object) -> str:
    """Any cell of a data frame as text."""
    if pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return number(value, 4) if isinstance(value, float) else str(value)


def sampled_title(title: str, converged: bool) -> str:
    """A plot's title, which says so if the sampling failed its checks."""
    return title if converged else f"{title} (SAMPLING FAILED)"


def limit_headers(level: float) -> list[str]:
    """The headers of an interval's two limits, marked as numeric: ">5%" and ">95%" for 0.9."""
    return [f">{100 * tail:g}%" for tail in tails(level)]


def with_limits(
    value: float, row: TableRow, level: float, text: Callable[[float], str] = sci
) -> str:
    """A figure with its interval, such as "6.2E-02 (90% interval 4.9E-02 to 7.6E-02)".

    The limits are `row.lower` and `row.upper`, `level` is the interval's probability, and `text`
    formats each of the three numbers.
    """
    return f"{text(value)} ({100 * level:g}% interval {text(row.lower)} to {text(row.upper)})"


def task_label(taxonomies: Mapping[str, Taxonomy], row: TableRow) -> str:
    """The task type of a result's row, as users know it."""
    return taxonomies[row.taxonomy].label(row.task_type)


def unobserved(table: pd.DataFrame) -> pd.Series:
    """Marks the rows of the task types that have no opportunity in any row of the table.

    If the table has only one task type, the user asked for it, and no row is marked.
    """
    names = [name for name in ("taxonomy", "cognitive_activity", "task_type") if name in table]
    # A missing count is not zero: it belongs to acts that answer no instruction.
    empty = (table.opportunities.fillna(1) == 0).astype(bool)
    tasks = empty.groupby([table[name] for name in names], dropna=False)
    return tasks.transform("all") if tasks.ngroups > 1 else pd.Series(False, table.index)


def never_observed(labels: Iterable[str]) -> Iterator[Text]:
    """A line that names the task types in `labels` as never observed, as many as fit.

    Nothing is yielded if there are none.
    """
    if names := list(dict.fromkeys(labels)):
        lines = [
            f"Never observed here: {listed(names, most)}." for most in range(len(names), 0, -1)
        ]
        yield Text(next((line for line in lines if len(line) <= 80), lines[-1]))


def frame_grid(frame: pd.DataFrame) -> Grid:
    """A data frame as it is, with its column names as headers."""
    numeric = frame.select_dtypes("number").columns
    marked = [f">{name}" if name in numeric else name for name in frame.columns]
    headers = [name.replace("_", " ") for name in marked]
    return Grid(headers, [[plain(cell) for cell in row] for row in frame.itertuples(index=False)])


def duration(seconds: float) -> str:
    """A time as on a clock, or in seconds if it is under ten."""
    return clock_text(seconds) if seconds >= 10 else f"{number(seconds)} s"
