"""The SPAR-H worksheet for one human failure event, with its arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.notices import Notice, note
from hurex.options import takes
from hurex.requests.sparh import CalcRequest
from hurex.result import Result
from hurex.sparh import formula, task_spread
from hurex.sparh.dependence import Dependence, assess
from hurex.sparh.factors import Worksheet
from hurex.sparh.profile import NOMINAL, WORKSHEETS, Profile, Rating
from hurex.sparh.profile_reader import load_profile
from hurex.stats.cells import tails


@dataclass(frozen=True, eq=False)
class Estimate:
    """A HEP by the worksheet's arithmetic and, under a calibrated profile, its posterior."""

    hep: float
    draws: np.ndarray | None = None

    def mapped(self, function: Callable[[ArrayLike], np.ndarray]) -> Estimate:
        draws = None if self.draws is None else function(self.draws)
        return Estimate(float(function(self.hep)), draws)

    def sampled(self, size: int) -> np.ndarray:
        """The draws; or for a published HEP, some from the noninformative distribution."""
        if self.draws is not None:
            return self.draws
        if self.hep == 1:
            return np.ones(size)
        shares = task_spread.evenly(size, len(WORKSHEETS))
        return np.asarray(betaincinv(*formula.noninformative_beta(self.hep), shares))

    def summary(self, level: float) -> dict[str, float]:
        if self.draws is None:
            mean, (lower, upper) = self.hep, formula.noninformative_limits(self.hep, level)
        else:
            mean, (lower, upper) = self.draws.mean(), np.quantile(self.draws, tails(level))
        return {"hep": self.hep, "lower": lower, "upper": upper, "mean": mean}


def combined(estimates: list[Estimate], function: Callable[[np.ndarray], np.ndarray]) -> Estimate:
    """`function` takes an array whose first axis runs over the estimates."""
    hep = float(function(np.array([each.hep for each in estimates])))
    if all(each.draws is None for each in estimates):
        return Estimate(hep)
    size = max(len(each.draws) for each in estimates if each.draws is not None)
    draws = [np.resize(each.sampled(size), size) for each in estimates]
    return Estimate(hep, function(np.array(draws)))


@dataclass(frozen=True)
class Calculation:
    """It is built a stage at a time, and each stage changes the part `total`."""

    parts: dict[str, Estimate] = field(default_factory=dict)
    lines: list[tuple[str, str]] = field(default_factory=list)
    """The arithmetic, by part."""
    notices: list[Notice] = field(default_factory=list)

    @property
    def total(self) -> Estimate:
        return self.parts["total"]

    def set_total(self, total: Estimate, *lines: str) -> None:
        self.parts["total"] = total
        self.lines.extend(("total", line) for line in lines)

    def add_worksheets(self) -> None:
        parts = list(self.parts.values())
        terms = " + ".join(_g(part.hep) for part in parts)
        lines = [f"sum = {terms} = {_capped(sum(part.hep for part in parts))}"]
        self.set_total(summed(parts), *(lines if len(parts) > 1 else []))

    def raise_to(self, floor: float) -> None:
        hep, lines = self.total.hep, []
        if hep < floor * (1 - 1e-12):
            lines.append(f"{_g(hep)} is below the floor, so {_g(floor)}")
            self.notices.append(
                note(
                    "raised_to_floor",
                    "The total of {hep:.1E} was raised to the floor of {floor:.0E}. "
                    "To keep it, run with {option.floor:False}.",
                    hep=hep,
                    floor=floor,
                )
            )
        self.set_total(self.total.mapped(lambda p: np.maximum(p, floor)), *lines)

    def finish(self, dependence: Dependence) -> None:
        """With any dependence, the total before it stays as the part `independent`."""
        if dependence != Dependence():
            before = self.parts["independent"] = self.parts.pop("total")
            after = before.mapped(dependence.apply)
            reason = f" ({dependence.reason})" if dependence.reason else ""
            self.set_total(
                after,
                f"{dependence.level} dependence{reason}",
                f"{dependence.arithmetic(_g(before.hep))} = {_g(after.hep)}",
            )
        self.lines.append(("total", f"HEP = {_g(self.total.hep)}"))


def summed(parts: list[Estimate]) -> Estimate:
    """SPAR-H adds diagnosis and action."""
    return combined(parts, lambda p: np.minimum(p.sum(axis=0), 1))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CalcResult(Result):
    view: ClassVar[str] = "calc"
    profile: Profile
    level: float
    posterior: bool = False
    """The intervals come from a calibration's draws."""

    @property
    def hep(self) -> float:
        return float(self.table.hep.iloc[-1])


def _g(value: float) -> str:
    return f"{value:.5g}"


def _capped(value: float) -> str:
    return f"{_g(value)}, capped at 1" if value > 1 else _g(value)


def _arithmetic(sheet: Worksheet, levels: list[int], adjust: str, hep: float) -> list[str]:
    values = sheet.multipliers(levels)
    lines = [f"nominal HEP = {_g(sheet.nominal)}"] + [
        f"{factor.name} {factor.levels[level]}: "
        + ("certain failure" if value == formula.FAIL else f"× {_g(value)}")
        for factor, level, value in zip(sheet.factors.values(), levels, values, strict=True)
        if factor.levels[level] != NOMINAL
    ]
    used, product, nominal = values[values != 1], values.prod(), _g(sheet.nominal)
    if len(used) > 1 and product < formula.FAIL:
        lines.append(f"product = {' × '.join(map(_g, used))} = {_g(product)}")
    plain = f"{nominal} × {_g(product)}"
    if product == formula.FAIL or not len(used):
        lines.append(f"HEP = {_g(hep)}")
    elif formula.is_adjusted(values, adjust):
        why = (
            f"{(values > 1).sum()} multipliers are above 1" if adjust == "auto" else "odds formula"
        )
        lines += [
            f"adjusted: {why}",
            f"HEP = {plain} / ({nominal} × ({_g(product)} - 1) + 1) = {_g(hep)}",
        ]
    else:
        lines.append(f"HEP = {plain} = {_capped(sheet.nominal * product)}")
    return lines


def _estimate(sheet: Worksheet, levels: list[int], adjust: str) -> Estimate:
    hep = float(formula.hep(sheet.nominal, sheet.multipliers(levels), adjust))
    if sheet.draws is None:
        return Estimate(hep)
    every = np.arange(len(sheet.draws))
    draws = formula.hep(sheet.draws, sheet.multipliers(levels, every), adjust)
    if (spread := sheet.spread_at(levels)) is not None:
        draws = task_spread.for_one_task(draws, spread, WORKSHEETS.index(sheet.name))
    return Estimate(hep, draws)


def rate_worksheets(profile: Profile, ratings: Mapping[str, Rating], adjust: str) -> Calculation:
    """A part for each worksheet, and no total yet."""
    result = Calculation()
    for name, rating in ratings.items():
        sheet = profile.worksheet(name)
        levels = profile.rate(sheet, rating)
        rule = profile.adjustment(adjust, sheet)
        result.parts[name] = _estimate(sheet, levels, rule)
        lines = _arithmetic(sheet, levels, rule, result.parts[name].hep)
        result.notices.extend(profile.rating_notices(sheet, levels))
        result.lines.extend((name, line) for line in lines)
    return result


@takes(CalcRequest)
def calc(request: CalcRequest) -> CalcResult:
    """One event's HEP by the SPAR-H worksheet.

    Returns:
        A row for each part and the total, which is also its `hep`. Other table: arithmetic.

    Raises:
        UsageError: Nothing is rated, or a factor or level is unknown.
        DataError: The profile is faulty.
    """
    if not (ratings := request.ratings()):
        raise UsageError(
            Message(
                "Rate {option.diagnosis}, {option.action} or both, such as "
                "{option.action:stress=high}."
            )
        )
    profile, level = load_profile(request.profile), request.level
    found = rate_worksheets(profile, ratings, request.adjust)
    found.add_worksheets()
    if request.floor:
        found.raise_to(profile.floor)
    found.finish(assess(request.stated_dependence(), request.sequence))
    table = pd.DataFrame([{"part": name, **e.summary(level)} for name, e in found.parts.items()])
    table[["beta_a", "beta_b"]] = [
        formula.noninformative_beta(e.hep) if e.draws is None and e.hep < 1 else (np.nan, np.nan)
        for e in found.parts.values()
    ]
    return CalcResult(
        table=table,
        tables={"arithmetic": pd.DataFrame(found.lines, columns=["part", "line"])},
        posterior=found.total.draws is not None,
        notices=(*found.notices, *profile.notices("hfe")),
        profile=profile,
        level=level,
    ).marked(profile.synthetic)
