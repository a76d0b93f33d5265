"""The store's task types, identifiers and attributes, as things to click.

A facet is the group of controls for one column. A filter is a text such as "crew=A", which a page
gets in its argument `where`. `Levels` describes one column of the store: its name, its kind, its
distinct `values`, and whether it is a performance shaping factor (`psf`).
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from hurex.app import request_args
from hurex.app.state import state
from hurex.names import NOT_RECORDED
from hurex.store.calendar import PERIODS
from hurex.store.conditions import Condition
from hurex.store.levels import Levels
from hurex.store.selection import SYNTHETIC
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.attributes import DATE, FLAG, NUMBER


class Facet(NamedTuple):
    """The controls that filter on one identifier or attribute."""

    name: str
    boxes: dict[str, str]
    """Each filter with its label."""
    bounds: dict[str, dict[str, str]]
    """Lists from which one such filter can be chosen, by label."""
    psf: bool

    @property
    def filters(self) -> set[str]:
        """Every filter that these controls offer, such as crew=A."""
        return {text for options in (self.boxes, *self.bounds.values()) for text in options}

    @property
    def active(self) -> bool:
        """Whether the page was asked for with one of its filters."""
        return not self.filters.isdisjoint(request_args.texts("where"))


@dataclass(frozen=True, kw_only=True)
class Facets:
    """What the store offers to filter on, to split by and to choose from."""

    taxonomies: list[str]
    taxonomy: Taxonomy
    facets: list[Facet]
    splits: list[str]
    psfs: list[str]
    steps: list[str]
    procedures: list[str]
    numbers: list[str]
    dated: bool

    @property
    def others(self) -> list[str]:
        """The request's filters that no control stands for."""
        offered = {text for each in self.facets for text in each.filters}
        return [text for text in request_args.texts("where") if text not in offered]

    @property
    def chosen_tasks(self) -> list[TaskType]:
        """The task types that the page was asked for."""
        return list(filter(None, map(self.taxonomy.find, request_args.texts("task"))))

    @property
    def labels(self) -> list[str]:
        """The names of the chosen task types, as users know them."""
        return [self.taxonomy.label(task.name) for task in self.chosen_tasks]


def _facet(levels: Levels) -> Facet:
    """Lower and upper limits for a number or a date, and a box for each level of anything else."""
    if levels.kind in (NUMBER, DATE):
        labels = ("From", "To") if levels.kind == DATE else ("At least", "At most")
        bounds = {
            label: {f"{levels.name}{sign}{value}": value for value in levels.values}
            for label, sign in zip(labels, (">=", "<="), strict=True)
        }
        return Facet(levels.name, boxes={}, bounds=bounds, psf=levels.psf)
    words = {"true": "yes", "false": "no"} if levels.kind == FLAG else {}
    boxes = {
        str(Condition(levels.name, "=", value)): words.get(value, value) for value in levels.values
    }
    if levels.psf:
        boxes[f"{levels.name}="] = NOT_RECORDED  # a filter with no value selects the blanks
    return Facet(levels.name, boxes=boxes, bounds={}, psf=levels.psf)


def facets() -> Facets:
    """Collects what the store offers to filter on and split by, in the page's taxonomy.

    A date is split by calendar periods (`PERIODS`), and not by its single values.
    """
    taxonomies, taxonomy, columns = state().store.choices(taxonomy=request_args.taxonomy())
    values = {column.name: column.values for column in columns}
    # A filter is text, in which these signs end the name.
    usable = [column for column in columns if column.values and not re.search("[=<>]", column.name)]
    return Facets(
        taxonomies=taxonomies,
        taxonomy=taxonomy,
        facets=list(map(_facet, usable)),
        splits=[
            name
            for column in usable
            for name in (PERIODS if column.kind == DATE else [column.name])
            if name != SYNTHETIC
        ],
        psfs=[column.name for column in columns if column.psf],
        steps=values.get("step", []),
        procedures=values.get("procedure", []),
        numbers=[column.name for column in columns if column.kind == NUMBER],
        dated=DATE in values,  # here DATE, "date", is the name of a column
    )
