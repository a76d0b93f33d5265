"""The store's task types, identifiers and attributes, as things to click."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from hurex.app import request_args
from hurex.app.state import state
from hurex.names import NOT_RECORDED
from hurex.store.calendar import PERIODS
from hurex.store.levels import Levels
from hurex.store.selection import SYNTHETIC, Condition
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.attributes import DATE, FLAG, NUMBER


class Facet(NamedTuple):
    name: str
    boxes: dict[str, str]
    """Each filter with its label."""
    bounds: dict[str, dict[str, str]]
    """Lists from which one such filter can be chosen, by label."""
    psf: bool

    @property
    def filters(self) -> set[str]:
        return {text for own in (self.boxes, *self.bounds.values()) for text in own}

    @property
    def active(self) -> bool:
        return not self.filters.isdisjoint(request_args.texts("where"))


@dataclass(frozen=True, kw_only=True)
class Facets:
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
        return list(filter(None, map(self.taxonomy.find, request_args.texts("task"))))

    @property
    def labels(self) -> list[str]:
        return [self.taxonomy.label(task.name) for task in self.chosen_tasks]


def _facet(own: Levels) -> Facet:
    if own.kind in (NUMBER, DATE):
        labels = ("From", "To") if own.kind == DATE else ("At least", "At most")
        bounds = {
            label: {f"{own.name}{sign}{value}": value for value in own.values}
            for label, sign in zip(labels, (">=", "<="), strict=True)
        }
        return Facet(own.name, {}, bounds, own.psf)
    words = {"true": "yes", "false": "no"} if own.kind == FLAG else {}
    boxes = {str(Condition(own.name, "=", value)): words.get(value, value) for value in own.values}
    return Facet(own.name, boxes | ({f"{own.name}=": NOT_RECORDED} if own.psf else {}), {}, own.psf)


def facets() -> Facets:
    taxonomies, taxonomy, found = state().store.choices(taxonomy=request_args.taxonomy())
    values = {each.name: each.values for each in found}
    # A filter is text, in which these signs end the name.
    usable = [each for each in found if each.values and not re.search("[=<>]", each.name)]
    return Facets(
        taxonomies=taxonomies,
        taxonomy=taxonomy,
        facets=list(map(_facet, usable)),
        splits=[
            name
            for each in usable
            for name in (PERIODS if each.kind == DATE else [each.name])
            if name != SYNTHETIC
        ],
        psfs=[each.name for each in found if each.psf],
        steps=values.get("step", []),
        procedures=values.get("procedure", []),
        numbers=[each.name for each in found if each.kind == NUMBER],
        dated=DATE in values,
    )
