"""The generic source of an update: the OPERA counts, another store, or a table of priors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path

import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.files import PathLike, is_database
from hurex.ingest.mapping import Mapping
from hurex.names import key, near
from hurex.stats.updating import evidence, plants
from hurex.stats.updating.api import Generic
from hurex.store.selection import Selection, select
from hurex.taxonomy import HUREX
from hurex.taxonomy.outcomes import ANY, EOC, EOO
from hurex.warehouse import counting, overlap, selecting

OPERA, PLANT = "opera", "plant"
_Cells = dict[tuple[str, str], list[evidence.Evidence]]
"""For each task type and mode, each plant's evidence."""


@dataclass(frozen=True, kw_only=True)
class Request:
    source: PathLike
    spread: float | None
    plants: str | None
    mapping: Mapping
    """For a table of priors."""


def load_generic(asked: Request, plant: Selection, modes: Sequence[str]) -> Generic:
    """`modes` are those of the plant's evidence."""
    if asked.spread is not None and not 0 <= asked.spread <= 3:
        raise UsageError("--spread is a standard deviation of log odds, from 0 to 3.")
    path = Path(asked.source)
    if key(str(asked.source)) == OPERA and not path.is_file():
        return _opera(asked, plant, modes)
    if is_database(path):
        with selecting.catalog(path) as catalog:
            if not (taxonomy := catalog.taxonomies.get(plant.taxonomy.name)):
                raise DataError(
                    f"{path} has no data of the taxonomy {plant.taxonomy.name}. "
                    "Give other generic data."
                )
            other = select(catalog, taxonomy, None, None)
            other = replace(other, scenarios_fixed=plant.scenarios_fixed)
            return _from_store(asked, plant, other, modes)
    if not path.exists() and near(str(asked.source), [OPERA]):
        raise UsageError(f"There is no file {path}. Did you mean --generic {OPERA}?")
    if asked.spread is not None or asked.plants:
        raise UsageError("A table of priors is used as given. Leave out --spread and --plants.")
    from hurex.warehouse.prior_file import read_priors

    return read_priors(path, asked.mapping, plant.taxonomy)


def _opera(asked: Request, plant: Selection, modes: Sequence[str]) -> Generic:
    if plant.taxonomy.name != HUREX.name or asked.plants:
        raise UsageError(
            "OPERA's counts are one set, of HuREX's task types. Give a store or a file."
        )
    with (resources.files("hurex") / "samples" / "opera_counts.csv").open("rb") as file:
        counts = pd.read_csv(file).fillna(0)
    counts["task_type"] = [HUREX.task(name).name for name in counts.task_type]
    total, eoo, eoc = counts.opportunities, counts.eoo, counts.eoc
    by_mode = {EOO: (eoo, total), EOC: (eoc, total - eoo), ANY: (eoo + eoc, total)}
    cells = {
        (task, mode): [evidence.independent(errors, n)]
        for mode in by_mode
        for task, errors, n in zip(counts.task_type, *by_mode[mode], strict=True)
        if mode in modes and mode in (*HUREX.task(task).modes, ANY) and n > 0
    }
    theirs = {
        name: (n, errors)
        for name, n, errors in zip(counts.task_type, total, eoo + eoc, strict=True)
    }
    notices = overlap.refuse_opera(plant, theirs)
    return replace(_widened("OPERA", cells, asked.spread), notices=notices)


def _from_store(
    asked: Request, plant: Selection, other: Selection, modes: Sequence[str]
) -> Generic:
    named = [name for name in other.attributes if key(name) == PLANT]
    by = [other.field(asked.plants)] if asked.plants else named
    other, notices = overlap.without_own_plant(plant, other, str(asked.source), by)
    notices += overlap.refuse_shared(plant, other, str(asked.source), by)
    counts, cells = counting.count(other, None, by).counts, _Cells()
    for _, own in counts.groupby(by, observed=True, dropna=False) if by else [(None, counts)]:
        for mode in modes:
            for cell, found in evidence.by_cell(own, other.tasks, mode).items():
                cells.setdefault(cell, []).append(found)
    widened = _widened(Path(asked.source).name, cells, asked.spread)
    return replace(widened, notices=notices, synthetic=bool(counts.synthetic.any()))


def _widened(name: str, cells: _Cells, spread: float | None) -> Generic:
    tests = [
        {
            "task_type": task,
            "error_mode": mode,
            "errors": int(sum(each.errors for each in own)),
            "opportunities": int(sum(each.n for each in own)),
            **plants.between_plants(own),
        }
        for (task, mode), own in cells.items()
    ]
    if not cells:
        raise DataError(f"{name} has no counts for these error modes. Try --mode ANY.")
    several = max(map(len, cells.values()))
    basis = "as given" if spread is not None else f"estimated from {several} plants"
    if spread is None and several == 1:
        spread, basis = plants.DEFAULT_SPREAD, "the default for a source of one plant"
    priors, spread = plants.widened(list(cells.values()), spread)
    return Generic(
        name=name,
        priors=dict(zip(cells, priors, strict=True)),
        description=(
            f"The counts of {name} are widened by a spread between plants of {spread:.2f} in log "
            f"odds ({basis}; --spread changes it)."
        ),
        tables={"generic": pd.DataFrame(tests)},
    )
