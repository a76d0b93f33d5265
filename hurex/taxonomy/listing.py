"""A taxonomy and the attribute catalogue as tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from hurex.result import Result
from hurex.taxonomy import CATALOGUE, HUREX, Taxonomy


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TaxonomyResult(Result):
    """`table` has the task types. For HuREX, `tables["attributes"]` has the catalogue."""

    view: ClassVar[str] = "taxonomy"


def describe(taxonomy: Taxonomy = HUREX) -> TaxonomyResult:
    """Lists a taxonomy's task types and error modes, and for HuREX its PSF attributes too."""
    tasks = pd.DataFrame(
        [
            (t.activity, t.name, ", ".join(t.error_modes), t.has_opportunities)
            for t in taxonomy.task_types
        ],
        columns=["cognitive_activity", "task_type", "error_modes", "has_hep"],
    )
    attributes = pd.DataFrame(
        [(a.name, a.kind, a.scope, ", ".join(a.levels), a.description) for a in CATALOGUE.values()],
        columns=["attribute", "type", "scope", "levels", "description"],
    )
    return TaxonomyResult(
        table=tasks, tables={"attributes": attributes} if taxonomy is HUREX else {}
    )
