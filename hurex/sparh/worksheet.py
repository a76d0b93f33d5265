"""The SPAR-H worksheet for one human failure event, with its arithmetic.

The parts of a calculation are "diagnosis", "action" and their "total". `levels` has the index of
each factor's level, while `level` is an interval's coverage. `adjust` says when SPAR-H's adjustment
formula applies: "auto", "always" or "never". Only a calibrated profile has posterior draws. A
published HEP gets SPAR-H's constrained noninformative distribution, as a beta.
"""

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
        """The estimate with a function applied to its HEP and to each of its draws."""
        draws = None if self.draws is None else function(self.draws)
        return Estimate(float(function(self.hep)), draws)

    def sample(self, size: int) -> np.ndarray:
        """Its draws. A published HEP has none, and gets `size` from its noninformative beta."""
        if self.draws is not None:
            return self.draws
        if self.hep == 1:
            return np.ones(size)
        # Each worksheet's index is the seed of its own draws, so this takes the next number.
        shares = task_spread.stratified_uniform(size, seed=len(WORKSHEETS))
        return np.asarray(betaincinv(*formula.noninformative_beta(self.hep), shares))

    def summary(self, level: float) -> dict[str, float]:
        """Its HEP, limits and mean: from its draws, or else from the noninformative beta."""
        if self.draws is None:
            mean, (lower, upper) = self.hep, formula.noninformative_limits(self.hep, level)
        else:
            mean, (lower, upper) = self.draws.mean(), np.quantile(self.draws, tails(level))
        return {"hep": self.hep, "lower": lower, "upper": upper, "mean": mean}


def combined(estimates: list[Estimate], function: Callable[[np.ndarray], np.ndarray]) -> Estimate:
    """Several estimates as one, draw by draw. `function` reduces an array's first axis.

    Samples that are shorter than the longest are repeated to its length.
    """
    hep = float(function(np.array([each.hep for each in estimates])))
    if all(each.draws is None for each in estimates):
        return Estimate(hep)
    size = max(len(each.draws) for each in estimates if each.draws is not None)
    draws = [np.resize(each.sample(size), size) for each in estimates]
    return Estimate(hep, function(np.array(draws)))


@dataclass(frozen=True)
class Calculation:
    """One event's worksheet arithmetic. Each method is a stage, which changes the part `total`."""

    parts: dict[str, Estimate] = field(default_factory=dict)
    lines: list[tuple[str, str]] = field(default_factory=list)
    """The arithmetic, as pairs of a part's name and a line of text."""
    notices: list[Notice] = field(default_factory=list)

    @property
    def total(self) -> Estimate:
        """The event's HEP after the stages so far."""
        return self.parts["total"]

    def set_total(self, total: Estimate, *lines: str) -> None:
        """Replaces the total, and adds the lines of arithmetic that led to it."""
        self.parts["total"] = total
        self.lines.extend(("total", line) for line in lines)

    def add_worksheets(self) -> None:
        """Sets the total to the sum of the parts so far: diagnosis, action or both."""
        parts = list(self.parts.values())
        lines = []
        if len(parts) > 1:
            terms = " + ".join(_digits(part.hep) for part in parts)
            lines.append(f"sum = {terms} = {_capped(sum(part.hep for part in parts))}")
        self.set_total(summed(parts), *lines)

    def raise_to(self, floor: float) -> None:
        """Raises the total and its draws to the floor, with a notice if the HEP was below it."""
        hep, lines = self.total.hep, []
        if hep < floor * (1 - 1e-12):  # by more than rounding
            lines.append(f"{_digits(hep)} is below the floor, so {_digits(floor)}")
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
        """Applies the dependence on an earlier failure, and adds the arithmetic's last line.

        If a dependence is stated, the total before it is kept as the part `independent`.
        """
        is_stated = dependence != Dependence()  # the default is level zero, with no reason
        if is_stated:
            before = self.parts["independent"] = self.parts.pop("total")
            after = before.mapped(dependence.apply)
            reason = f" ({dependence.reason})" if dependence.reason else ""
            self.set_total(
                after,
                f"{dependence.level} dependence{reason}",
                f"{dependence.arithmetic(_digits(before.hep))} = {_digits(after.hep)}",
            )
        self.lines.append(("total", f"HEP = {_digits(self.total.hep)}"))


def summed(parts: list[Estimate]) -> Estimate:
    """The sum of some estimates, capped at 1, as SPAR-H adds diagnosis and action."""
    return combined(parts, lambda p: np.minimum(p.sum(axis=0), 1))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CalcResult(Result):
    """One event's HEP by the worksheet, with a row for each part."""

    view: ClassVar[str] = "calc"
    profile: Profile
    level: float
    posterior: bool = False
    """Whether the intervals come from a calibration's draws."""

    @property
    def hep(self) -> float:
        """The event's total HEP, after the floor and any dependence."""
        return float(self.table.hep.iloc[-1])


def _digits(value: float) -> str:
    """A number to five significant digits, as the arithmetic shows it."""
    return f"{value:.5g}"


def _capped(value: float) -> str:
    """A probability as the arithmetic shows it, saying so if it had to be capped at 1."""
    return f"{_digits(value)}, capped at 1" if value > 1 else _digits(value)


def _arithmetic(sheet: Worksheet, levels: list[int], adjust: str, hep: float) -> list[str]:
    """The lines that show how one worksheet's rating gives this HEP."""
    multipliers = sheet.multipliers(levels)
    lines = [f"nominal HEP = {_digits(sheet.nominal)}"]
    for factor, level_index, value in zip(sheet.factors.values(), levels, multipliers, strict=True):
        if factor.levels[level_index] != NOMINAL:
            effect = "certain failure" if value == formula.FAIL else f"× {_digits(value)}"
            lines.append(f"{factor.name} {factor.levels[level_index]}: {effect}")
    not_one = multipliers[multipliers != 1]
    product, nominal = multipliers.prod(), _digits(sheet.nominal)
    if len(not_one) > 1 and product < formula.FAIL:
        lines.append(f"product = {' × '.join(map(_digits, not_one))} = {_digits(product)}")
    plain = f"{nominal} × {_digits(product)}"
    if product == formula.FAIL or not len(not_one):
        lines.append(f"HEP = {_digits(hep)}")
    elif formula.is_adjusted(multipliers, adjust):
        why = (
            f"{(multipliers > 1).sum()} multipliers are above 1"
            if adjust == "auto"
            else "odds formula"
        )
        lines += [
            f"adjusted: {why}",
            f"HEP = {plain} / ({nominal} × ({_digits(product)} - 1) + 1) = {_digits(hep)}",
        ]
    else:
        lines.append(f"HEP = {plain} = {_capped(sheet.nominal * product)}")
    return lines


def _estimate(sheet: Worksheet, levels: list[int], adjust: str) -> Estimate:
    """One worksheet's HEP at these levels, with draws if the worksheet is calibrated.

    A calibration gives the average over task types. An event is one task, so the draws are widened
    by the spread between task types, if that is known.
    """
    hep = float(formula.hep(sheet.nominal, sheet.multipliers(levels), adjust))
    if sheet.draws is None:
        return Estimate(hep)
    draw_indices = np.arange(len(sheet.draws))
    draws = formula.hep(sheet.draws, sheet.multipliers(levels, draw_indices), adjust)
    if (spread := sheet.task_spread_at(levels)) is not None:
        draws = task_spread.for_one_task(draws, spread, seed=WORKSHEETS.index(sheet.name))
    return Estimate(hep, draws)


def rate_worksheets(profile: Profile, ratings: Mapping[str, Rating], adjust: str) -> Calculation:
    """Starts a calculation, with a part for each worksheet that is rated and no total yet.

    `ratings` is by worksheet, as in {"action": "stress=high"}.
    """
    calculation = Calculation()
    for name, rating in ratings.items():
        sheet = profile.worksheet(name)
        levels = profile.rate(sheet, rating)
        rule = profile.adjustment(adjust, sheet)  # `adjust`, but "always" for odds ratios
        calculation.parts[name] = _estimate(sheet, levels, rule)
        lines = _arithmetic(sheet, levels, rule, calculation.parts[name].hep)
        calculation.notices.extend(profile.rating_notices(sheet, levels))
        calculation.lines.extend((name, line) for line in lines)
    return calculation


@takes(CalcRequest)
def calc(request: CalcRequest) -> CalcResult:
    """One event's HEP by the SPAR-H worksheet.

    Returns:
        A row for each part and the total, which is also its `hep`. `tables` also has "arithmetic".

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
    calculation = rate_worksheets(profile, ratings, request.adjust)
    calculation.add_worksheets()
    if request.floor:
        calculation.raise_to(profile.floor)
    calculation.finish(assess(request.stated_dependence(), request.sequence))
    table = pd.DataFrame(
        [{"part": name, **part.summary(level)} for name, part in calculation.parts.items()]
    )
    # Only a published HEP below 1 has a beta distribution.
    table[["beta_a", "beta_b"]] = [
        formula.noninformative_beta(part.hep)
        if part.draws is None and part.hep < 1
        else (np.nan, np.nan)
        for part in calculation.parts.values()
    ]
    return CalcResult(
        table=table,
        tables={"arithmetic": pd.DataFrame(calculation.lines, columns=["part", "line"])},
        posterior=calculation.total.draws is not None,
        notices=(*calculation.notices, *profile.notices(unit="hfe")),
        profile=profile,
        level=level,
    ).marked(profile.synthetic)
