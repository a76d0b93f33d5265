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
