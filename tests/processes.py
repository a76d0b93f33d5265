"""A fork server imports once for all processes, where the system has one."""

import multiprocessing

_OF_A_LOAD = ["hurex.warehouse", "hurex.ingest.load", "hurex.store.tables", "duckdb_sqlalchemy"]
_OF_A_JOB = ["hurex.app.worker", "hurex.output.figures"]

if "forkserver" in multiprocessing.get_all_start_methods():
    CONTEXT = multiprocessing.get_context("forkserver")
    CONTEXT.set_forkserver_preload(_OF_A_LOAD + _OF_A_JOB)
else:
    CONTEXT = multiprocessing.get_context("spawn")
