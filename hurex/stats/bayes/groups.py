"""Which differences between crews, records, scenarios, steps and contexts a model can allow for.

A group is one kind of random effect, such as "crew". Its codes number each row's crew from 0 up,
with -1 where that is unknown; so `codes.max() > 0` says that there are at least two. A record is
one run. A cell is a task type with an error mode, and "crew_cell" is a crew within one cell.

`rows` is a table of errors and opportunities. Its column `SETTING` has the scenario, or else the
procedure, and `OF_STEP` has the procedure's step. `repeated_steps` gives the codes of the steps
with more than one opportunity. `contexts` names attribute columns, and a context is one combination
of their values. `coefficients` is the number of the attributes' coefficients in the model.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hurex.notices import Notice, doubt, note
from hurex.stats.cross_validation import group_codes
from hurex.stats.structure import OF_STEP, SETTING, repeated_steps

MAX_GROUPS = {
    "crew": 2_000,
    "record": 4_000,
    "crew_cell": 4_000,
    "scenario": 2_000,
    "scenario_cell": 4_000,
    "step": 4_000,
}
"""The most members that each group may have."""
SPARE_CONTEXTS = 10
"""Contexts needed beyond a model's coefficients before their own scatter can be estimated."""
_ERRORS_AT_A_STEP = 0.25
"""With fewer errors expected, steps that differ by 0.7 in log odds widen intervals by under 8%."""
_BETWEEN = {
    "crew": "crews",
    "record": "single runs or contexts",
    "crew_cell": "one crew's task types",
    "scenario": "scenarios",
    "scenario_cell": "one scenario's task types",
    "step": "steps",
}
_COLUMNS = {name: f"{name} group" for name in MAX_GROUPS}


@dataclass(frozen=True, eq=False)
class Grouped:
    """Collapsed counts, sorted so that the order of the data cannot change a draw."""

    rows: pd.DataFrame
    groups: dict[str, np.ndarray]
    summed_into: np.ndarray
    """For each of the original rows, the index of its collapsed row."""
    limitations: list[Notice]
    """What a hierarchical model of these groups cannot allow for."""


def _codes(*columns: pd.Series | np.ndarray) -> np.ndarray:
    """Numbers the combinations in sorted order, with -1 where any part is missing."""
    frame = pd.DataFrame(dict(enumerate(columns)))
    return np.asarray(frame.groupby(list(frame), observed=True).ngroup().fillna(-1), int)


def _nan_if_missing(codes: np.ndarray) -> np.ndarray:
    """The codes with NaN in place of -1, so that pandas takes those as missing."""
    return np.where(codes < 0, np.nan, codes)


def _same_partition(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sets of codes divide the rows in the same way, whatever their numbering."""
    return bool(
        (pd.factorize(_nan_if_missing(first))[0] == pd.factorize(_nan_if_missing(second))[0]).all()
    )


def _crew_codes(rows: pd.DataFrame) -> np.ndarray:
    """Each row's crew as a code. With fewer than two named crews, all codes are -1.

    A record without a crew counts as a crew of its own, unless that would make too many crews.
    """
    crew = _codes(rows["crew"])
    if crew.max() < 1:
        return np.full(len(rows), -1)
    crewless_record = _codes(rows["record"].where(crew < 0))
    crews, crewless_records = crew.max() + 1, crewless_record.max() + 1
    if crews + crewless_records > MAX_GROUPS["crew"]:
        return crew
    return np.where(crewless_record < 0, crew, crews + crewless_record)


def records_or_contexts(
    rows: pd.DataFrame, contexts: Sequence[str], coefficients: int
) -> np.ndarray:
    """Each row's code for its record, or else for its task type and context.

    Contexts stand in for missing records only if there are enough; otherwise those rows get -1.
    With about as many contexts as coefficients, an effect of each would absorb the attributes'
    effects.
    """
    no_record = rows["record"].isna().to_numpy()
    codes = group_codes(rows, ["task_type", *contexts])
    parameters = rows["task_type"][no_record].nunique() + coefficients
    spare = len(np.unique(codes[no_record])) - parameters
    return codes if spare >= SPARE_CONTEXTS else np.where(no_record, -1, codes)


def without_rare_steps(rows: pd.DataFrame, notices: list[Notice]) -> pd.DataFrame:
    """Drops the column of steps if some opportunities, but under half, are at a repeated step.

    A row with no step is averaged over steps. Where most are such, sampling is far slower.
    """
    at_named_steps = rows.opportunities[repeated_steps(rows) >= 0].sum()
    if not 0 < at_named_steps < rows.opportunities.sum() / 2:
        return rows
    notices.append(
        doubt(
            "steps_not_modelled",
            "Only {named:,} of {opportunities:,} opportunities name their step, so differences "
            "between steps are left out, and intervals may be too narrow. To allow for them, "
            "choose the sources that name steps with {option.where}.",
            named=at_named_steps,
            opportunities=rows.opportunities.sum(),
        )
    )
    return rows.drop(columns=OF_STEP)


def stand_in_steps(rows: pd.DataFrame, contexts: Sequence[str]) -> np.ndarray | None:
    """Codes that stand in for steps where none is named, or None if they are not needed.

    A stand-in is one scenario's rows of one context, across all cells, since a hard passage may
    hold several task types. Every crew meets those same steps, so the evidence on an attribute of
    the steps is limited by their number. Only attributes that change within one run's cell count,
    since the others say nothing about steps.

    They are not needed if there are under two scenarios, if steps are named, or if so few errors
    are expected at each that differences between steps would hardly widen an interval.
    """
    if SETTING not in rows or rows[SETTING].nunique() < 2 or repeated_steps(rows).max() >= 0:
        return None
    runs = rows.groupby(["cell", SETTING, "crew", "record"], observed=True, dropna=False)
    step_attributes = [name for name in contexts if runs[name].nunique(dropna=False).max() > 1]
    if not step_attributes:
        return None
    steps = rows.groupby([SETTING, *step_attributes], observed=True, dropna=False).ngroup()
    cell_totals = rows.groupby("cell")[["errors", "opportunities"]].transform("sum")
    expected = np.bincount(
        steps, rows.opportunities * cell_totals.errors / cell_totals.opportunities.clip(1)
    )
    # A spread σ between steps multiplies the variance by 1 + (exp σ² − 1) Σe²/Σe, where e is
    # each step's expected number of errors at its cells' rates.
    if expected @ expected <= _ERRORS_AT_A_STEP * expected.sum():
        return None
    return np.asarray(steps)


def _candidate_groups(
    rows: pd.DataFrame, record: np.ndarray | None, step: np.ndarray | None
) -> dict[str, np.ndarray]:
    """The rows' codes in each group that the model might have.

    `record` and `step`, if given, are codes to use in place of the rows' own records and steps.
    """
    crew, named_record = _crew_codes(rows), _codes(rows["record"])
    person = crew if crew.max() > 0 else named_record
    candidates = {
        "crew": crew,
        "record": named_record if record is None else _codes(_nan_if_missing(record)),
        "crew_cell": _codes(rows["cell"], _nan_if_missing(person)) if person.max() > 0 else person,
    }
    if SETTING in rows and (scenario := _codes(rows[SETTING])).max() > 0:
        candidates["scenario"] = scenario
        # Where each run has a scenario of its own, the runs' effects are the scenarios', and
        # "scenario_cell" is left out. It stays if there are as many crews too.
        as_many_as_runs = scenario.max() == named_record.max()
        as_many_as_crews = scenario.max() == crew.max()
        if not as_many_as_runs or as_many_as_crews:
            candidates["scenario_cell"] = _codes(rows["cell"], _nan_if_missing(scenario))
    if step is not None:
        candidates["step"] = step
    elif OF_STEP in rows:
        step = _codes(rows["cell"], _nan_if_missing(repeated_steps(rows)))
        # With one step in each cell, the steps' effects could not be told from the cells'.
        steps, cells_with_steps = step.max() + 1, rows["cell"][step >= 0].nunique()
        if steps > cells_with_steps:
            candidates["step"] = step
    return candidates


def _identifiable_groups(
    candidates: dict[str, np.ndarray], notices: list[Notice]
) -> dict[str, np.ndarray]:
    """The candidates that have two members or more, and divide the rows unlike any earlier one.

    A group with too many members is left out too, with a doubt added to `notices`.
    """
    groups: dict[str, np.ndarray] = {}
    for name, codes in candidates.items():
        if codes.max() < 1 or any(_same_partition(codes, other) for other in groups.values()):
            continue
        if codes.max() >= MAX_GROUPS[name]:
            notices.append(
                doubt(
                    "too_many_groups",
                    "With over {most:,} of them, differences between {groups} are left out of the "
                    "model, so intervals may be too narrow.",
                    most=MAX_GROUPS[name],
                    groups=_BETWEEN[name],
                )
            )
        else:
            groups[name] = codes
    return groups


def _limitations(rows: pd.DataFrame, groups: dict[str, np.ndarray]) -> Iterator[Notice]:
    """What a hierarchical model of these groups cannot allow for."""
    if not groups:
        yield note(
            "model_without_groups",
            "The model has no crews or records, so counts are taken as independent.",
        )
    elif not {"crew", "record"} & set(groups):
        yield note(
            "model_without_crews",
            "The model has no crews or records, so it allows only for {groups}.",
            groups=" and ".join(_BETWEEN[name] for name in ("scenario", "step") if name in groups),
        )
    elif (in_no_group := np.all([codes < 0 for codes in groups.values()], axis=0)).any():
        yield note(
            "ungrouped_counts",
            "Counts with no crew or record, in {cells:plural:cell}, are taken as independent.",
            cells=rows["cell"][in_no_group].nunique(),
        )
    if rows["crew"].nunique() == 1:
        yield doubt(
            "model_of_one_crew",
            "Only one crew is named, so the intervals may not hold for other crews.",
        )


def collapse(
    rows: pd.DataFrame,
    by: Sequence[str],
    notices: list[Notice],
    record: np.ndarray | None = None,
    step: np.ndarray | None = None,
) -> Grouped:
    """Sums the rows that agree in the columns `by`, the cell and every group of the model.

    `record` and `step` are codes to use in place of the rows' own records and steps.
    """
    groups = _identifiable_groups(_candidate_groups(rows, record, step), notices)
    limitations = list(_limitations(rows, groups))
    keys = [_COLUMNS[name] for name in groups]
    rows = rows.assign(**dict(zip(keys, groups.values(), strict=True)))
    grouped = rows.groupby(list(dict.fromkeys([*by, "cell", *keys])), observed=True, dropna=False)
    sums = grouped[["errors", "opportunities"]].sum().reset_index()
    codes = {name: sums[_COLUMNS[name]].to_numpy() for name in groups}
    return Grouped(sums, codes, grouped.ngroup().to_numpy(), limitations)


def collapse_for_effects(
    rows: pd.DataFrame,
    by: Sequence[str],
    contexts: Sequence[str],
    coefficients: int,
    notices: list[Notice],
) -> Grouped:
    """Sums the rows for a model of attributes, where contexts replace missing records and steps.

    The columns `by` are kept apart. What the model cannot allow for is added to `notices`.
    """
    rows = without_rare_steps(rows, notices)
    record = records_or_contexts(rows, contexts, coefficients)
    steps = stand_in_steps(rows, contexts)
    grouped = collapse(rows, by, notices, record, steps)
    notices += grouped.limitations
    if steps is not None and "step" in grouped.groups:
        notices.append(
            note(
                "contexts_stand_in_for_steps",
                "No step is named, so each context of a scenario stands in for one. An odds ratio "
                "is then a typical scenario's. If a few scenarios carry the effect, the ratio over "
                "all of them is larger: `hurex fit` gives that one.",
            )
        )
    return grouped
