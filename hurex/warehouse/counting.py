"""From a selection of the store's rows to the counts that an estimator starts from.

Counts are a table with a `count` of performances for each task type, outcome and combination of the
columns in `by`. `Counted` holds them with their notices, and with their scope: a sentence on which
crews and scenarios the figures hold for. A doubt is a notice that warns of bias.

`mode` is the error mode that was asked for, if any. `shown_by` are the columns for whose values the
result has separate figures. A record is one run. Two columns are internal: `SETTING` is the
scenario, or the procedure where none is named; and where `COUNTED` is false, an error counts only
as an opportunity. If `selection.scenarios_fixed`, figures are about the observed scenarios only,
and `SETTING` is dropped so that no estimator allows for differences between scenarios.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.names import split_names
from hurex.notices import Notice, doubt, note, routine
from hurex.requests.shared import Names
from hurex.stats import sampling_checks, structure
from hurex.stats.cells import COUNTED, Counted
from hurex.stats.structure import CREW, OF_STEP, RECORD, SCENARIO, SETTING
from hurex.store import queries
from hurex.store.catalog import SET_APART
from hurex.store.selection import Selection
from hurex.store.selection_notices import selection_notices
from hurex.taxonomy import outcomes
from hurex.taxonomy.attributes import names_observer

OBSERVED_ONLY = "Scope: the observed crews and scenarios only."
_MOST_ROWS = 5_000_000


def split_fields(selection: Selection, by: Names) -> list[str]:
    """The attributes and identifiers that `by` names, each once, as the store spells them."""
    return list(dict.fromkeys(map(selection.field, split_names(by, selection.attributes))))


def count(
    selection: Selection, mode: str | None, by: Sequence[str], shown_by: Sequence[str] = ()
) -> Counted:
    """The counts split by `by` and by crew, record and scenario, with their scope and doubts."""
    counts = _clustered_counts(selection, by)
    data = _described_with_scope(
        selection, mode, counts, in_scope=_are_opportunities(selection, counts), shown_by=shown_by
    )
    doubts = _doubts_on_collection(selection, data.counts, shown_by)
    return replace(data, notices=[*data.notices, *doubts])


def _are_opportunities(selection: Selection, counts: pd.DataFrame) -> pd.Series:
    """Marks the rows of `counts` whose task type has opportunities, and so a HEP."""
    return counts.task_type.isin([task.name for task in selection.tasks if task.has_opportunities])


def _doubts_on_collection(
    selection: Selection, counts: pd.DataFrame, shown_by: Sequence[str]
) -> Iterator[Notice]:
    """Signs of bias in how the runs were collected. `counts` are split by run."""
    yield from sampling_checks.on_runs(counts, _are_opportunities(selection, counts).to_numpy())
    yield from on_observers(selection, shown_by)


def on_observers(selection: Selection, shown_by: Sequence[str] = ()) -> Iterator[Notice]:
    """Doubts, if some observers record more errors than others.

    The counts by observer are queried separately, so that the estimator's rows are split no
    further.
    """
    for name in _observer_columns(selection, shown_by):
        yield from sampling_checks.on_observers(
            _clustered_counts(selection, [name]), selection.tasks, name
        )


def on_observers_of_recovery(selection: Selection, shown_by: Sequence[str]) -> Iterator[Notice]:
    """Doubts, if observers judge recovery differently."""
    for name in _observer_columns(selection, shown_by):
        counts = _clustered_counts(selection, [name, queries.RECOVERED])
        is_judged_error = (counts.outcome != outcomes.SUCCESS) & counts[queries.RECOVERED].notna()
        errors = counts[is_judged_error & counts.get(COUNTED, True)]
        recovered = errors[queries.RECOVERED] == "true"
        yield from sampling_checks.on_observers_of_recovery(
            errors, recovered, selection.tasks, name
        )


def _observer_columns(selection: Selection, shown_by: Sequence[str]) -> Iterator[str]:
    """The attributes that say who observed, if they have several values and are not `shown_by`."""
    for name, attribute in selection.attributes.items():
        # The store adds the suffix `SET_APART` to a review's column whose name was taken.
        is_observer = names_observer(name.removesuffix(SET_APART))
        if is_observer and name not in shown_by and selection.catalog.distinct_texts(attribute) > 1:
            yield name


def count_with_steps(selection: Selection, mode: str | None, by: Sequence[str]) -> Counted:
    """The counts of `count`, split by procedure step too, as the effects of PSFs need.

    One hard step could otherwise pass for an effect of whatever PSF describes it. Fixed scenarios
    have fixed steps, so for those the counts are not split by step.
    """
    if selection.scenarios_fixed:
        return count(selection, mode, by)
    data = count(selection, mode, [*by, queries.OWN_STEP])
    # The step's column is renamed to `OF_STEP`, or dropped if no row names a step.
    if (step := data.counts.pop(queries.OWN_STEP)).notna().any():
        data.counts[OF_STEP] = step
    return data


def count_errors(
    selection: Selection, mode: str | None, by: Sequence[str], shown_by: Sequence[str]
) -> Counted:
    """The counts split by `by`, crew, record and scenario, with a row for each single error.

    The column `queries.ACT` has the error's id, and `queries.RECOVERED` is "true", "false" or
    blank. The scope describes only the errors of `mode` whose recovery is known.
    """
    counts = _clustered_counts(selection, [*by, queries.RECOVERED, queries.ACT])
    recovery_is_known = counts[queries.RECOVERED].notna()
    if mode:
        recovery_is_known &= counts.outcome.isin(outcomes.rule(mode).errors)
    data = _described_with_scope(
        selection, mode=None, counts=counts, in_scope=recovery_is_known, shown_by=shown_by
    )
    return replace(data, notices=[*data.notices, *on_observers_of_recovery(selection, shown_by)])


def _described_with_scope(
    selection: Selection,
    mode: str | None,
    counts: pd.DataFrame,
    in_scope: pd.Series,
    shown_by: Sequence[str],
) -> Counted:
    """`counts` as a `Counted` with its notices, and the scope of the rows that `in_scope` marks."""
    scope_rows = counts.loc[in_scope, [CREW, RECORD, SETTING]]
    fixed = selection.scenarios_fixed
    return replace(
        _described(selection, mode, counts.drop(columns=SETTING) if fixed else counts),
        scope=structure.scope(scope_rows, shown_by, scenarios_fixed=fixed),
    )


def with_settings(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with the column `SETTING`: their scenario, or else their procedure."""
    scenario, procedure = (pd.Categorical(rows[name]) for name in (SCENARIO, structure.PROCEDURE))
    return rows.assign(**{SETTING: structure.settings(scenario, procedure)})


def count_plainly(
    selection: Selection, mode: str | None, by: Sequence[str], shown_by: Sequence[str] = ()
) -> Counted:
    """The counts split by `by` alone, for figures that take opportunities as independent.

    The doubts about how runs were collected apply all the same, so they come from a second query
    that is split by run.
    """
    data = _described(selection, mode, _outcome_counts(selection, by))
    by_run = _clustered_counts(selection, by=[])
    if selection.scenarios_fixed:
        by_run = by_run.drop(columns=SETTING)
    doubts = _doubts_on_collection(selection, by_run, shown_by)
    return replace(data, scope=OBSERVED_ONLY, notices=[*data.notices, *doubts])


def _clustered_counts(selection: Selection, by: Sequence[str]) -> pd.DataFrame:
    """The counts split by `by`, and by crew, record, scenario and `SETTING`."""
    counts = _outcome_counts(
        selection, [*by, CREW, RECORD, SCENARIO, queries.PROCEDURE_AS_SCENARIO]
    )
    counts[SETTING] = structure.settings(
        counts[SCENARIO].array, counts.pop(queries.PROCEDURE_AS_SCENARIO).array
    )
    return counts


def _outcome_counts(selection: Selection, by: Sequence[str]) -> pd.DataFrame:
    """The store's counts split by `by`, with the column `COUNTED` named as estimators expect."""
    return queries.outcome_counts(selection, by).rename(columns={queries.COUNTED: COUNTED})


def _described(selection: Selection, mode: str | None, counts: pd.DataFrame) -> Counted:
    """`counts` as a `Counted`, with the selection's task types, its options, and notices on it.

    A filter on an attribute of the outcome, such as an error's cause, gets a notice of its own.
    """
    notices = selection_notices(selection)
    for name, reason in selection.outcome_filters.items():
        notices.append(
            note(
                "filter_on_outcome",
                "{name} is {reason}, so it describes the outcome. The filter on it narrows the "
                "errors, and not the opportunities.",
                name=name,
                reason=reason,
            )
        )
        if blank := queries.errors_without(selection.opportunities, name):
            notices.append(
                note(
                    "outcome_filter_blank",
                    "{name} is blank for {errors:plural:error}.",
                    name=name,
                    errors=blank,
                )
            )
    return Counted(
        counts=counts,
        taxonomy=selection.taxonomy,
        tasks=selection.tasks,
        mode=outcomes.pick_mode(mode),
        notices=notices,
        options={
            "where": [str(each) for each in selection.filters],
            "fixed": SCENARIO if selection.scenarios_fixed else None,
        },
    )


def unrecovered(data: Counted) -> Counted:
    """The same counts, in which a recovered error counts as an opportunity and not as an error.

    `data` must be split by `queries.RECOVERED`. Errors whose recovery is blank stay errors, with a
    doubt.
    """
    counts, recovered = data.counts, data.counts[queries.RECOVERED]
    counted = counts.get(COUNTED, True)
    errors = counts["count"].where(counted & (counts.outcome != outcomes.SUCCESS), 0)
    notices = list(data.notices)
    if blank := errors[recovered.isna()].sum():
        notices.append(
            doubt(
                "blank_counted_as_unrecovered",
                "recovered is blank for {blank:,} of {errors:plural:error}. Those count as not "
                "recovered, so the figures may be too high.",
                blank=int(blank),
                errors=int(errors.sum()),
            )
        )
    only_unrecovered = counts.assign(**{COUNTED: counted & (recovered != "true")})
    return replace(data, counts=only_unrecovered, notices=notices)


def over_all_opportunities(counts: pd.DataFrame, name: str) -> pd.DataFrame:
    """A copy of the counts for each level of `name`, in which only that level's errors count.

    An attribute of the outcome, such as a cause, splits the errors and not the opportunities.
    """
    counts = counts if COUNTED in counts else counts.assign(**{COUNTED: True})
    errors = counts[COUNTED] & (counts.outcome != outcomes.SUCCESS)
    level = pd.factorize(counts[name], use_na_sentinel=False)[0]  # blank is a level too
    # For each level that has an error, the position of its first such row.
    first_rows = pd.Series(level)[errors.to_numpy()].drop_duplicates().index
    if len(first_rows) * len(counts) > _MOST_ROWS:
        raise UsageError(
            Message(
                "{name} has too many values to split by. Choose some with {option.where}.",
                name=name,
            )
        )
    parts = []
    for row in first_rows:
        this_level_throughout = counts[name].array.take([row] * len(counts))
        counted = counts[COUNTED] & (level == level[row])
        parts.append(counts.assign(**{name: this_level_throughout, COUNTED: counted}))
    return pd.concat(parts, ignore_index=True) if parts else counts


def count_pooled(
    selection: Selection, mode: str | None, by: Sequence[str], *, steps: bool = False
) -> Counted:
    """The counts of all task types, for a model that pools them and reports the chosen ones.

    The result's `tasks` are the chosen ones. With `steps`, the counts are split by step too.
    """
    data = (count_with_steps if steps else count)(selection.with_all_tasks(), mode, by)
    notices = list(data.notices)
    if selection.filters:
        notices.append(
            note(
                "filters_narrow_pooling",
                "The data that the model pools is narrowed by {option.where}; {option.task} would "
                "not narrow it.",
            )
        )
    if selection.named_tasks:
        notices.append(
            routine(
                "all_tasks_pooled",
                "{option.task} narrows only the output: all task types are pooled in the model.",
            )
        )
    return replace(data, tasks=selection.tasks, notices=notices)


def provenance(selection: Selection, data: Counted) -> dict[str, object]:
    """A record of the filters and the source files behind `data`, to save with a result.

    `data` must be split by `source`.
    """
    sources = selection.catalog.sources
    used = sources[sources.name.isin(data.counts.source.unique())]
    return {
        "filters": {
            "taxonomy": selection.taxonomy.name,
            "task": selection.named_tasks,
            "mode": data.mode or outcomes.ANY,
            "where": [str(each) for each in selection.filters],
        },
        "sources": [
            {name: value for name, value in each.items() if pd.notna(value)}
            for each in used[["name", "sha256", "synthetic", "mapping_sha256"]].to_dict("records")
        ],
    }
