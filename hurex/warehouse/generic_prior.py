"""The generic source of an update: the OPERA counts, another store, or a table of priors.

An update combines generic priors with one plant's evidence. `plant` is the selection of that
evidence, and `modes` are the error modes that need priors. OPERA is a published database of
simulator counts, which hurex ships.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path

import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.files import is_database
from hurex.ingest.mapping import Mapping
from hurex.messages import Message
from hurex.names import key, near
from hurex.notices import Notice, note
from hurex.requests.rates import OPERA, UpdateRequest
from hurex.stats.updating import evidence, plants
from hurex.stats.updating.api import GenericPriors
from hurex.store.selection import Selection, select
from hurex.taxonomy import HUREX
from hurex.taxonomy.outcomes import ANY, EOC, EOO
from hurex.warehouse import counting, overlap, selecting

PLANT = "plant"
_Cells = dict[tuple[str, str], list[evidence.Evidence]]
"""For each task type and mode, each plant's evidence."""


def load_generic(
    request: UpdateRequest, mapping: Mapping, plant: Selection, modes: Sequence[str]
) -> GenericPriors:
    """The priors from `request.generic`: the word "opera", another store, or a table of priors.

    `mapping` has the rules for reading such a table, such as its column names and encoding.
    """
    path = Path(request.generic)
    if key(str(request.generic)) == OPERA and not path.is_file():
        return _from_opera(request, plant, modes)
    if is_database(path):
        with selecting.catalog(path) as catalog:
            if not (taxonomy := catalog.taxonomies.get(plant.taxonomy.name)):
                raise DataError(
                    f"{path} has no data of the taxonomy {plant.taxonomy.name}. "
                    "Give other generic data."
                )
            other = select(catalog, taxonomy, task=None, where=None)
            other = replace(other, scenarios_fixed=plant.scenarios_fixed)
            return _from_store(request, plant, other, modes)
    if not path.exists() and near(str(request.generic), [OPERA]):
        raise UsageError(
            Message("There is no file {path}. Did you mean {option.generic:opera}?", path=path)
        )
    if request.spread is not None or request.plants:
        raise UsageError(
            Message(
                "A table of priors is used as given. Leave out {option.spread} and {option.plants}."
            )
        )
    from hurex.warehouse.prior_file import read_priors

    return read_priors(path, mapping, plant.taxonomy)


def _from_opera(request: UpdateRequest, plant: Selection, modes: Sequence[str]) -> GenericPriors:
    """Priors from the published counts that hurex ships, taken as those of one plant."""
    if plant.taxonomy.name != HUREX.name or request.plants:
        raise UsageError(
            "OPERA's counts are one set, of HuREX's task types. Give a store or a file."
        )
    with (resources.files("hurex") / "samples" / "opera_counts.csv").open("rb") as file:
        counts = pd.read_csv(file).fillna(0)
    counts["task_type"] = [HUREX.task(name).name for name in counts.task_type]
    total, eoo, eoc = counts.opportunities, counts.eoo, counts.eoc
    # Each mode's errors and opportunities. An omitted step is no opportunity for a commission.
    by_mode = {EOO: (eoo, total), EOC: (eoc, total - eoo), ANY: (eoo + eoc, total)}
    cells = {
        (task, mode): [evidence.independent(errors, n)]
        for mode in by_mode
        for task, errors, n in zip(counts.task_type, *by_mode[mode], strict=True)
        if mode in modes and mode in (*HUREX.task(task).modes, ANY) and n > 0
    }
    totals = {
        name: (n, errors)
        for name, n, errors in zip(counts.task_type, total, eoo + eoc, strict=True)
    }
    # Evidence with these very totals would count twice. It is refused, unless it is synthetic.
    notices = overlap.refuse_opera(plant, totals)
    return _priors_from_counts("OPERA", cells, request.spread, notices)


def _from_store(
    request: UpdateRequest, plant: Selection, other: Selection, modes: Sequence[str]
) -> GenericPriors:
    """Priors from the plants of the `other` store, which must not hold this `plant`'s evidence.

    Its plants are told apart by the attribute that `request.plants` names, or else by one called
    "plant". With neither, the whole store is one plant.
    """
    plant_attributes = [name for name in other.attributes if key(name) == PLANT]
    by = [other.field(request.plants)] if request.plants else plant_attributes
    # A plant that both stores name is left out. Any other data that they share is an error.
    other, notices = overlap.without_own_plant(plant, other, str(request.generic), by)
    notices += overlap.refuse_shared(plant, other, str(request.generic), by)
    counts, cells = counting.count(other, mode=None, by=by).counts, _Cells()
    by_plant = counts.groupby(by, observed=True, dropna=False) if by else [(None, counts)]
    for _, of_plant in by_plant:
        for mode in modes:
            for cell, observed in evidence.by_cell(of_plant, other.tasks, mode).items():
                cells.setdefault(cell, []).append(observed)
    priors = _priors_from_counts(Path(request.generic).name, cells, request.spread, notices)
    return replace(priors, synthetic=bool(counts.synthetic.any()))


def _priors_from_counts(
    name: str, cells: _Cells, spread: float | None, notices: Sequence[Notice]
) -> GenericPriors:
    """Priors for a new plant, from the `cells` of the generic source called `name`.

    `spread` is the sd of the plants' log odds. If it is None, it is estimated, or with only one
    plant set to the default. `notices` are passed on in the result.
    """
    if not cells:
        raise DataError(
            Message("{name} has no counts for these error modes. Try {option.mode:ANY}.", name=name)
        )
    most_plants = max(map(len, cells.values()))
    basis = "as given" if spread is not None else f"estimated from {most_plants} plants"
    if spread is None and most_plants == 1:
        spread, basis = plants.DEFAULT_SPREAD, "the default for a source of one plant"
    priors, spread = plants.widened(list(cells.values()), spread)
    return GenericPriors(
        name=name,
        priors=dict(zip(cells, priors, strict=True)),
        notices=[
            *notices,
            note(
                "spread_between_plants",
                "The counts of {name} are widened by a spread between plants of {spread:.2f} in "
                "log odds ({basis}; {option.spread} changes it).",
                name=name,
                spread=spread,
                basis=basis,
            ),
        ],
        tables={"generic": _generic_table(cells)},
    )


def _generic_table(cells: _Cells) -> pd.DataFrame:
    """A row for each task type and mode: its generic counts, and how far the plants differ."""
    rows = [
        {
            "task_type": task,
            "error_mode": mode,
            "errors": int(sum(each.errors for each in by_plant)),
            "opportunities": int(sum(each.n for each in by_plant)),
            **plants.between_plants(by_plant),
        }
        for (task, mode), by_plant in cells.items()
    ]
    return pd.DataFrame(rows)
