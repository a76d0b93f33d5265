"""Do crews, or other groups, differ by more than chance, given the tasks that each one had?"""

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
from hurex.stats.structure import CREW, SETTING, codes_of, distinct, either, pairs, setting_noun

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

    `counts.figure` is each row's group.
    """
    from scipy.sparse import csr_array

    errors, n = (np.bincount(stratum, each) for each in (counts.errors, counts.n))
    weight = errors * (n - errors) / np.clip(n - 1, 1, None)
    share = csr_array((counts.n / n[stratum], (counts.figure, stratum)))
    variance = np.asarray((share - share.multiply(share)) @ weight)
    variance[variance < 1e-9] = 0
    scale = np.divide(1, np.sqrt(variance), out=np.zeros_like(variance), where=variance > 0)
    scaled = share.multiply(np.sqrt(weight)).multiply(scale[:, None]).tocsr()
    diagonal = scaled.multiply(scaled).sum(axis=1)
    overlap = ((scaled.T @ scaled).data ** 2).sum() - (diagonal**2).sum()
    return _Expectation(counts.n * (errors / n)[stratum], variance, float(overlap))


def _dispersion(
    counts: Counts, expected: np.ndarray, stratum: np.ndarray, unit: np.ndarray
) -> tuple[float, float]:
    """How much more than binomially the units vary within groups, and its degrees of freedom.

    `unit` is each row's crew, run or scenario, and `expected` its errors if all groups are alike. A
    dispersion of 1 is taken as known, with infinite degrees of freedom.
    """
    named = unit >= 0
    member, group, _ = pairs(counts.figure[named], unit[named])
    errors, n, unit_expected = (
        np.bincount(member, v[named]) for v in (counts.errors, counts.n, expected)
    )
    share = unit_expected / np.bincount(group, unit_expected).clip(1e-300)[group]
    mean = share * np.bincount(group, errors)[group]
    # A unit that is a large part of its stratum has helped to set its own expectation.
    part = pairs(member, stratum[named]).of_row
    share_of_stratum = (
        np.bincount(part, counts.n[named])[part] / np.bincount(stratum, counts.n)[stratum[named]]
    )
    unfitted = 1 - np.bincount(member, expected[named] * share_of_stratum) / unit_expected.clip(
        1e-300
    )
    binomial = mean * (1 - mean / n).clip(0) * (1 - share) * unfitted
    if binomial.sum() < 1e-9:
        return 1.0, np.inf
    ratio = ((errors - mean) ** 2).sum() / binomial.sum()
    if ratio <= 1:
        return 1.0, np.inf
    return float(ratio), max(float(((1 - share) * unfitted)[binomial > 0].sum()), 1)


def funnel_limits(expected: np.ndarray, scale: float, level: float) -> list[np.ndarray]:
    """The range of observed over expected errors that chance gives: a scaled Poisson's."""
    mean = np.asarray(expected, float) / scale
    with np.errstate(divide="ignore", invalid="ignore"):
        counts = (pdtrik(tail, mean) for tail in tails(level))
        lower, upper = (np.where(k > 0, k + 0.5, 0) for k in counts)
        return [lower / mean, np.maximum(upper, 0.5) / mean]


def outer_level(groups: int) -> float:
    """The level at which all groups that are alike stay inside the funnel, but for `ALPHA`."""
    return 1 - ALPHA / groups


def _pearson_test(
    counts: Counts, stratum: np.ndarray, unit: np.ndarray
) -> tuple[dict[str, float], np.ndarray]:
    """A row of the table of tests, and each group's expected errors.

    Pearson's statistic, over the dispersion between `unit`s, is set against the F distribution with
    its mean and variance. With fewer than two groups to compare, the row has no p-value.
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
    stratum: np.ndarray
    scenario_basis: str | None
    told_apart: np.ndarray
    """For each group: false if nothing tells it from its scenarios."""


def _stratify(
    rows: pd.DataFrame, counts: Counts, names: list[str], crossing: Sequence[str], scenarios: bool
) -> _Stratification:
    """The strata within which groups are compared: the columns `names`, and more where they cost
    little.

    Each of `crossing` joins the strata if half of the information remains. So does the scenario, if
    there are several `scenarios`. Where less remains, they are the units of chance if each group
    has several, and otherwise strata all the same.
    """

    def strata_of(names: list[str]) -> np.ndarray:
        stratum = np.zeros(len(rows), int)
        for name in names:
            stratum = pairs(stratum, codes_of(rows, name) + 1).of_row
        return stratum

    def information(names: list[str]) -> np.ndarray:
        """The variance of each group's errors within these strata, which is what tests it."""
        return _expectation(counts, strata_of(names)).variance

    unstratified, basis = information(names), None
    told_apart = np.ones(len(unstratified), bool)
    if scenarios:
        within, named = information([*names, SETTING]), counts.structure.scenario >= 0
        of_group = pairs(counts.figure[named], counts.structure.scenario[named]).first
        each_has_several = np.bincount(of_group, minlength=len(unstratified)).min() > 1
        basis = BETWEEN if within.sum() <= unstratified.sum() / 2 and each_has_several else WITHIN
        if basis == WITHIN:
            names, told_apart = [*names, SETTING], (within > 0) | (unstratified == 0)
    for name in crossing:
        if information([*names, name]).sum() > unstratified.sum() / 2:
            names = [*names, name]
    return _Stratification(strata_of(names), basis, told_apart)


def compare_groups(
    counts: pd.DataFrame,
    lines: Sequence[Line],
    name: str,
    *,
    strata: Sequence[str],
    crossing: Sequence[str],
    level: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One test for each mode, and each group's errors beside those that its tasks predict.

    Groups are compared within task types, `strata` and scenarios, and within the identifiers in
    `crossing` where they share them. Chance includes the scatter of a group's own crews or runs.
    """
    tests, tables = [], []
    for mode in dict.fromkeys(line.mode for line in lines if line.has_opportunities):
        tasks = [
            t for line in lines if line.mode == mode and line.has_opportunities for t in line.tasks
        ]
        rows, parts = parts_of(counts, list(dict.fromkeys(tasks)), mode)
        named = counts[name].array.codes[rows] >= 0
        rows, parts = rows[named], parts.at(named)
        if not len(rows):
            continue
        group, names = pd.factorize(counts[name].iloc[rows], sort=True)
        structure, frame = parts.structure, counts.iloc[rows]
        group_counts = Counts(group, parts.errors, parts.n, structure)
        scenarios = name != setting_noun(frame) and distinct(structure.scenario) > 1
        stratification = _stratify(frame, group_counts, ["task_type", *strata], crossing, scenarios)
        by_crew = name != CREW and distinct(structure.crew) >= MIN_CREWS
        unit = structure.by_crew() if by_crew else structure.by_record()
        if stratification.scenario_basis == BETWEEN:
            unit = either(structure.scenario, unit)
        test, expected = _pearson_test(group_counts, stratification.stratum, unit)
        tests.append(
            {
                "by": name,
                "error_mode": mode,
                **test,
                "scenario_basis": stratification.scenario_basis,
            }
        )
        table = pd.DataFrame({"by": name, "group": map(level_text, names), "error_mode": mode})
        table["errors"] = np.bincount(group, group_counts.errors).astype(np.int64)
        table["opportunities"] = np.bincount(group, group_counts.n).astype(np.int64)
        table["expected"], table["outside"], table["told_apart"] = (
            expected,
            False,
            stratification.told_apart,
        )
        if "p_value" in test:
            table["ratio"] = (table.errors / table.expected).where(table.told_apart)
            table["lower"], table["upper"] = funnel_limits(expected, test["scale"], level)
            least, most = funnel_limits(expected, test["scale"], outer_level(len(table)))
            table["outside"] = (table.ratio < least) | (table.ratio > most)
        tables.append(table)
    summary = pd.DataFrame(tests).reindex(columns=_TEST_COLUMNS.split())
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
    """Whether the groups of one test differ, and which of them cannot be compared."""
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
