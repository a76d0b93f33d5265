"""Do crews, or other groups, differ by more than chance, given the tasks that each one had?

Groups are the levels of the column that is tested. They are compared within strata, such as task
types. In a `Counts`, `figure` is each row's group, `n` its opportunities, and `structure` its crew,
record (run) and scenario as integer codes, with -1 for not recorded. `pairs(a, b)` numbers the
distinct pairs of two codes, and gives each row's pair, then each pair's a and b, as the fields
`of_row`, `first` and `second`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, pdtrik

from hurex.messages import Message
from hurex.notices import Notice, note
from hurex.result import TableRow
from hurex.stats import MIN_CREWS
from hurex.stats.cells import level_text, tails
from hurex.stats.clusters import Counts
from hurex.stats.hep_rows import Line, parts_of
from hurex.stats.structure import (
    CREW,
    SETTING,
    Structure,
    codes_of,
    distinct,
    either,
    pairs,
    setting_noun,
)

ALPHA = 0.05
"""The chance of a false alarm, over all the modes tested for one identifier."""
_TEST_COLUMNS = (
    "by error_mode groups errors chi_square df dispersion p_value differ scale scenario_basis"
)
WITHIN, BETWEEN = "within", "between"
"""Whether groups are compared in the same scenarios, or against the scatter of their own ones."""
_GROUP_COLUMNS = (
    "by group error_mode errors opportunities expected ratio lower upper outside told_apart"
)


@dataclass(frozen=True, eq=False)
class _Expectation:
    """The errors expected if each stratum's were dealt out at random among its opportunities.

    `of_row` is each row's expectation, and `variance` that of each group's total.
    """

    of_row: np.ndarray
    variance: np.ndarray
    overlap: float
    """The sum of the squared correlations between groups."""


def _expectation(counts: Counts, stratum: np.ndarray) -> _Expectation:
    """The hypergeometric moments of the groups' errors, given each stratum's total.

    `counts.figure` is each row's group, and `stratum` each row's stratum.
    """
    from scipy.sparse import csr_array

    errors, n = (np.bincount(stratum, each) for each in (counts.errors, counts.n))
    # With s a group's share of a stratum's opportunities, its errors there have the variance
    # weight s (1 - s), and two groups' errors have the covariance -weight s s'.
    weight = errors * (n - errors) / np.clip(n - 1, 1, None)
    share = csr_array((counts.n / n[stratum], (counts.figure, stratum)))  # (groups, strata)
    variance = np.asarray((share - share.multiply(share)) @ weight)
    variance[variance < 1e-9] = 0
    scale = np.divide(1, np.sqrt(variance), out=np.zeros_like(variance), where=variance > 0)
    # Off its diagonal, scaled @ scaled.T is minus the groups' correlations. Its sum of squares
    # equals that of scaled.T @ scaled.
    scaled = share.multiply(np.sqrt(weight)).multiply(scale[:, None]).tocsr()
    diagonal = scaled.multiply(scaled).sum(axis=1)
    overlap = ((scaled.T @ scaled).data ** 2).sum() - (diagonal**2).sum()
    return _Expectation(counts.n * (errors / n)[stratum], variance, float(overlap))


def _dispersion(
    counts: Counts, expected: np.ndarray, stratum: np.ndarray, unit: np.ndarray
) -> tuple[float, float]:
    """How much more than binomially the units vary within groups, and its degrees of freedom.

        dispersion = Σ (errors - mean)² / Σ binomial variance,  over the units of each group

    A unit's mean is its share of its group's errors, in proportion to what it is `expected` to have
    if all groups are alike. `expected`, `stratum` and `unit` (a crew, run or scenario, or -1) are
    (rows,). A dispersion of 1 or less is given as exactly 1, with infinite degrees of freedom.
    """
    has_unit = unit >= 0
    unit_of_row, group_of_unit, _ = pairs(counts.figure[has_unit], unit[has_unit])
    errors, n, unit_expected = (
        np.bincount(unit_of_row, values[has_unit]) for values in (counts.errors, counts.n, expected)
    )
    share = unit_expected / np.bincount(group_of_unit, unit_expected).clip(1e-300)[group_of_unit]
    mean = share * np.bincount(group_of_unit, errors)[group_of_unit]
    # A unit that is a large part of its group or stratum has helped to set its own mean. So its
    # residual's variance shrinks by 1 - share for the group, and by 1 - leverage for the strata.
    unit_in_stratum = pairs(unit_of_row, stratum[has_unit]).of_row
    n_of_unit_in_stratum = np.bincount(unit_in_stratum, counts.n[has_unit])[unit_in_stratum]
    n_of_stratum = np.bincount(stratum, counts.n)[stratum[has_unit]]
    share_of_stratum = n_of_unit_in_stratum / n_of_stratum
    self_predicted = np.bincount(unit_of_row, expected[has_unit] * share_of_stratum)
    leverage = self_predicted / unit_expected.clip(1e-300)
    binomial = mean * (1 - mean / n).clip(0) * (1 - share) * (1 - leverage)
    if binomial.sum() < 1e-9:
        return 1.0, np.inf
    ratio = ((errors - mean) ** 2).sum() / binomial.sum()
    if ratio <= 1:
        return 1.0, np.inf
    df_of_unit = (1 - share) * (1 - leverage)
    return float(ratio), max(float(df_of_unit[binomial > 0].sum()), 1)


def funnel_limits(expected: np.ndarray, scale: float, level: float) -> list[np.ndarray]:
    """The lower and upper limits of a funnel plot of observed over `expected` errors.

    Errors are taken to have the variance `scale` times their mean, so that errors / scale is
    Poisson. `pdtrik` is its continuous quantile, and 0.5 a continuity correction. `level` is the
    share of groups that chance leaves inside the limits.
    """
    mean = np.asarray(expected, float) / scale
    with np.errstate(divide="ignore", invalid="ignore"):
        counts = (pdtrik(tail, mean) for tail in tails(level))
        lower, upper = (np.where(k > 0, k + 0.5, 0) for k in counts)
        return [lower / mean, np.maximum(upper, 0.5) / mean]


def outer_level(groups: int) -> float:
    """The Bonferroni level: any of so many alike `groups` is outside with at most `ALPHA`."""
    return 1 - ALPHA / groups


def _pearson_test(
    counts: Counts, stratum: np.ndarray, unit: np.ndarray
) -> tuple[dict[str, float], np.ndarray]:
    """Tests whether the groups differ. Gives a row of figures, and each group's expected errors.

        X² = Σ (errors - expected)² / variance,  over the k groups with a variance above 0

    X² / (k dispersion) is referred to an F distribution, whose numerator df matches the mean and
    variance of X² (Satterthwaite). The dispersion is the extra scatter between a group's own units.
    `stratum` and `unit` (a crew, run or scenario) are each row's. The figure `scale` is the errors'
    variance over their mean, for the funnel plot. With k under 2, the row has no p-value.
    """
    expectation = _expectation(counts, stratum)
    errors, expected = (np.bincount(counts.figure, v) for v in (counts.errors, expectation.of_row))
    used = expectation.variance > 0
    row: dict[str, float] = {"groups": int(used.sum()), "errors": int(errors.sum())}
    if used.sum() < 2:
        return row, expected
    statistic = ((errors - expected)[used] ** 2 / expectation.variance[used]).sum()
    dispersion, dispersion_df = _dispersion(counts, expectation.of_row, stratum, unit)
    # Small expected counts make the statistic vary more than a chi-square does.
    variance = (
        2 * (used.sum() + expectation.overlap) + (dispersion / expectation.variance[used]).sum()
    )
    df = 2 * used.sum() ** 2 / variance
    return row | {
        "chi_square": statistic,
        "df": df,
        "dispersion": dispersion,
        "p_value": fdtrc(df, min(dispersion_df, 1e9), statistic / used.sum() / dispersion),
        "scale": dispersion * expectation.variance.sum() / expected[used].sum(),
    }, expected


class _Stratification(NamedTuple):
    """Each row's stratum, and how scenarios are allowed for."""

    stratum: np.ndarray
    scenario_basis: str | None
    """`WITHIN` or `BETWEEN`; None if there are no scenarios to allow for."""
    told_apart: np.ndarray
    """For each group: false if it is confounded with its scenarios, and so cannot be compared."""


def _stratify(
    rows: pd.DataFrame, counts: Counts, names: list[str], crossing: Sequence[str], scenarios: bool
) -> _Stratification:
    """Chooses the strata within which groups are compared. `rows` and `counts` are the same rows.

    The columns `names` always define strata. More columns make the comparison fairer, but cost
    information, measured as the summed variance of the groups' errors. So each column of `crossing`
    is added only if over half of the information remains.

    If `scenarios` is true, the scenario is added too (`WITHIN`). The exception is where that leaves
    half of the information or less, and every group has several scenarios. The scatter between a
    group's own scenarios then counts as chance (`BETWEEN`).
    """

    def strata_of(names: list[str]) -> np.ndarray:
        """Each row's stratum: a code for its combination of the columns `names`."""
        stratum = np.zeros(len(rows), int)
        for name in names:
            stratum = pairs(stratum, codes_of(rows, name) + 1).of_row
        return stratum

    def information(names: list[str]) -> np.ndarray:
        """The variance of each group's errors within these strata, which is what tests it."""
        return _expectation(counts, strata_of(names)).variance

    base_information, basis = information(names), None
    told_apart = np.ones(len(base_information), bool)
    if scenarios:
        within = information([*names, SETTING])  # SETTING is the scenario's column
        has_scenario = counts.structure.scenario >= 0
        group_scenarios = pairs(
            counts.figure[has_scenario], counts.structure.scenario[has_scenario]
        )
        scenarios_per_group = np.bincount(group_scenarios.first, minlength=len(base_information))
        loses_half = within.sum() <= base_information.sum() / 2
        basis = BETWEEN if loses_half and scenarios_per_group.min() > 1 else WITHIN
        if basis == WITHIN:
            names, told_apart = [*names, SETTING], (within > 0) | (base_information == 0)
    for name in crossing:
        if information([*names, name]).sum() > base_information.sum() / 2:
            names = [*names, name]
    return _Stratification(strata_of(names), basis, told_apart)


def _units_of_chance(structure: Structure, name: str, scenario_basis: str | None) -> np.ndarray:
    """Each row's unit, whose scatter within a group of the column `name` counts as chance.

    The units are crews, or runs if crews are few or are themselves the groups. With the basis
    `BETWEEN`, a row's scenario is its unit wherever it has one.
    """
    by_crew = name != CREW and distinct(structure.crew) >= MIN_CREWS
    unit = structure.by_crew() if by_crew else structure.by_record()
    return either(structure.scenario, unit) if scenario_basis == BETWEEN else unit


def _add_funnel_columns(groups: pd.DataFrame, scale: float, level: float) -> None:
    """Adds each group's ratio of observed to expected errors, and its funnel limits at `level`.

    `outside` marks a ratio beyond the wider limits that hold for all groups together. `scale` is
    the variance of the errors over their mean.
    """
    expected = groups.expected.to_numpy()
    groups["ratio"] = (groups.errors / groups.expected).where(groups.told_apart)
    groups["lower"], groups["upper"] = funnel_limits(expected, scale, level)
    least, most = funnel_limits(expected, scale, outer_level(len(groups)))
    groups["outside"] = (groups.ratio < least) | (groups.ratio > most)


def compare_groups(
    counts: pd.DataFrame,
    lines: Sequence[Line],
    name: str,
    *,
    strata: Sequence[str],
    crossing: Sequence[str],
    level: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tests whether the levels of the column `name`, such as crews, differ in their error rates.

    `lines` give the task types and error modes to test. Groups are compared within task types, the
    columns `strata` and scenarios, and within the columns `crossing` if enough information remains.
    Returns a table with a test for each mode, and one with each group's observed and expected
    errors, with funnel limits at the confidence `level`.
    """
    tests, tables = [], []
    lines = [line for line in lines if line.has_opportunities]
    for mode in dict.fromkeys(line.mode for line in lines):
        tasks = [task for line in lines if line.mode == mode for task in line.tasks]
        # The positions in `counts` of this mode's opportunities, and their errors, n and structure.
        rows, parts = parts_of(counts, list(dict.fromkeys(tasks)), mode)
        has_group = counts[name].array.codes[rows] >= 0
        rows, parts = rows[has_group], parts.at(has_group)
        if not len(rows):
            continue
        group, group_names = pd.factorize(counts[name].iloc[rows], sort=True)
        structure, frame = parts.structure, counts.iloc[rows]
        group_counts = Counts(group, parts.errors, parts.n, structure)
        # Scenarios (or procedures in their place) are allowed for, unless they are the groups.
        scenarios = name != setting_noun(frame) and distinct(structure.scenario) > 1
        stratification = _stratify(frame, group_counts, ["task_type", *strata], crossing, scenarios)
        basis = stratification.scenario_basis
        unit = _units_of_chance(structure, name, basis)
        test, expected = _pearson_test(group_counts, stratification.stratum, unit)
        tests.append({"by": name, "error_mode": mode, **test, "scenario_basis": basis})
        table = pd.DataFrame(
            {"by": name, "group": map(level_text, group_names), "error_mode": mode}
        )
        table["errors"] = np.bincount(group, group_counts.errors).astype(np.int64)
        table["opportunities"] = np.bincount(group, group_counts.n).astype(np.int64)
        table["expected"] = expected
        table["outside"] = False
        table["told_apart"] = stratification.told_apart
        if "p_value" in test:  # there were groups to compare
            _add_funnel_columns(table, test["scale"], level)
        tables.append(table)
    summary = pd.DataFrame(tests).reindex(columns=_TEST_COLUMNS.split())
    # Bonferroni's correction for the number of modes that have a p-value.
    summary["differ"] = summary.p_value < ALPHA / max(summary.p_value.count(), 1)
    groups = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    groups = groups.reindex(columns=_GROUP_COLUMNS.split())
    return summary, groups.astype({"outside": bool, "told_apart": bool})


def verdicts(tests: pd.DataFrame, groups: pd.DataFrame) -> list[Notice]:
    """The two tables of `compare_groups` in words. Each test's own verdict is its last notice."""
    notices: list[Notice] = []
    for test in tests.itertuples():
        tested = groups[(groups.by == test.by) & (groups.error_mode == test.error_mode)]
        notices += _verdict(test, tested)
    return notices


def _verdict(test: TableRow, groups: pd.DataFrame) -> Iterator[Notice]:
    """Notices on whether the groups of one test differ, and which of them cannot be compared.

    `test` is one row of the table of tests; its p-value is blank if under two groups could be
    compared. In `groups`, `told_apart` is false for a group confounded with its scenarios, `ratio`
    is observed over expected errors, and `outside` marks a ratio beyond the limits of chance.
    """
    subject = {"mode": test.error_mode, "by": test.by}
    confounded = groups.group[~groups.told_apart].tolist()
    if confounded:
        yield note(
            "groups_confounded",
            "{mode} by {by}: {groups:list:6} shared no scenario that had errors with another {by}, "
            "so the {by} cannot be told from the scenario.",
            groups=confounded,
            **subject,
        )
    if pd.isna(test.p_value):
        if not confounded:
            yield note(
                "groups_not_comparable",
                "{mode} by {by}: the {by}s cannot be compared, since {reason}.",
                reason="no two share a task type with errors"
                if test.errors
                else "there is no error",
                **subject,
            )
        return
    who = f"the other {test.by}s" if confounded else f"the {test.by}s"
    basis = Message(
        "allowing for their mix of {mix} ({errors:plural:error}, {p})",
        mix="tasks" if pd.isna(test.scenario_basis) else "tasks and scenarios",
        errors=test.errors,
        p="p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.2g}",
    )
    if not test.differ:
        yield note(
            "groups_alike",
            "{mode} by {by}: {who} differ no more than chance can explain, {basis}. Do not read "
            "their order as a ranking.",
            who=who,
            basis=basis,
            **subject,
        )
        return
    more = groups.group[groups.outside & (groups.ratio > 1)].tolist()
    fewer = groups.group[groups.outside & (groups.ratio < 1)].tolist()
    template = "{mode} by {by}: {who} differ by more than chance, {basis}."
    if more:
        template += " More errors than expected: {more:list:6}."
    if fewer:
        template += " Fewer errors than expected: {fewer:list:6}."
    yield note("groups_differ", template, who=who, basis=basis, more=more, fewer=fewer, **subject)
