"""A profile's levels as a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from hurex.options import takes
from hurex.requests.sparh import LevelsRequest
from hurex.result import Result
from hurex.sparh.profile import Profile
from hurex.sparh.profile_reader import load_profile


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LevelsResult(Result):
    """A profile's levels, with their multipliers and frequencies."""

    view: ClassVar[str] = "levels"
    profile: Profile


def level_rows(profile: Profile) -> pd.DataFrame:
    """A row for each level of each factor on each worksheet. `count` is its unscaled frequency."""
    rows = [
        (
            name,
            sheet.nominal,
            factor.name,
            level,
            multiplier,
            count,
            profile.meanings.get((factor.name, level), ""),
        )
        for name, sheet in profile.worksheets.items()
        for factor in sheet.factors.values()
        for level, multiplier, count in zip(
            factor.levels, factor.multipliers, factor.frequencies, strict=True
        )
    ]
    columns = ["worksheet", "nominal_hep", "psf", "level", "multiplier", "count", "meaning"]
    return pd.DataFrame(rows, columns=columns)


@takes(LevelsRequest)
def levels(request: LevelsRequest) -> LevelsResult:
    """A profile's levels, multipliers and frequencies.

    Returns:
        A row for each worksheet, factor and level.

    Raises:
        DataError: The profile is faulty.
    """
    profile = load_profile(request.profile)
    table = level_rows(profile)
    table["count"] /= table.groupby(["worksheet", "psf"])["count"].transform("sum")
    table = table.rename(columns={"count": "frequency"})
    result = LevelsResult(table=table, notices=tuple(profile.notices(unit=None)), profile=profile)
    return result.marked(profile.synthetic)
