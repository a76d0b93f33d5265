import duckdb
import pandas as pd
import pytest

from hurex import DataError


def refused(store, *paths, **options):
    with pytest.raises(DataError) as caught:
        store.load(*paths, **options)
    return str(caught.value)


def notices(store, *paths, **options):
    return "\n".join(store.load(*paths, **options).notices)


def counts(store, **options):
    """Errors and opportunities by mode, over all task types."""
    rows = store.hep(pool=True, **options).table.query("opportunities > 0")
    return {row.error_mode: (row.errors, row.opportunities) for row in rows.itertuples()}


def observed(store, memory="1GB"):
    with duckdb.connect(
        store.path, read_only=True, config={"memory_limit": memory, "threads": 1}
    ) as connection:
        connection.execute("SET temp_directory = ''")
        return connection.sql("FROM observation ORDER BY source, source_row, outcome, crew").df()


def same(one, other):
    for result in (
        observed,
        lambda s: s.sources().table,
        lambda s: s.acts().table,
        lambda s: s.hep(by="crew").table,
    ):
        pd.testing.assert_frame_equal(result(one), result(other))
