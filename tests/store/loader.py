"""A load in a process of its own, for a test to kill."""

from contextlib import contextmanager

from hurex import process
from hurex.warehouse import Warehouse
from tests.processes import CONTEXT


def load(path, pipe):
    process.tune()
    store = Warehouse("hurex.duckdb", lambda text, _: text.startswith("Writing") and pipe.send(1))
    store.load(path, name="log", replace=True)


@contextmanager
def writing(path):
    """Starts once the transaction has, so that kills fall inside it on any machine."""
    ours, theirs = CONTEXT.Pipe(duplex=False)
    loader = CONTEXT.Process(target=load, args=(path, theirs))
    with ours:
        with theirs:
            loader.start()
        ours.recv()
        yield loader
        loader.join()
