"""`hurex hep`: the counts of each chosen taxonomy, as one result.

An identifier is a built-in column, such as crew, scenario or source (a loaded file), as against an
attribute, such as a PSF. `by` are the columns that the HEPs are split by. A result's `standard`
table has 90% intervals, for exports, whatever level was asked for.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from hurex.errors import DataError
from hurex.messages import Message
from hurex.notices import Notice, doubt, note
from hurex.requests.rates import HepRequest
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.result import joined_tables
from hurex.stats import homogeneity, rates
from hurex.stats.cells import unmatched_notice
from hurex.stats.hep_rows import lines_for
from hurex.stats.intervals import AUTO, CLUSTERED
from hurex.store.queries import RECOVERED
from hurex.store.selection import IDENTIFIERS, Selection
from hurex.warehouse import counting

_ACTIVITY = "cognitive_activity"
_MOST_SOURCES = 12
"""More sources are not compared: a store with a source for each run would only compare its runs."""
_ALPHA = 0.001


def estimate(selections: Sequence[Selection], request: HepRequest) -> rates.HepResult:
    """The HEPs of each selection's taxonomy, in one table.

    `request.mode` is in its standard spelling.
    """
    parts = [_for_taxonomy(each, request, labelled=len(selections) > 1) for each in selections]
    result = replace(
        parts[-1],
        table=pd.concat([part.table for part in parts], ignore_index=True),
        standard=pd.concat([part.exported for part in parts], ignore_index=True),
        scope=" ".join(part.scope for part in parts if part.scope),
        tables=joined_tables([part.tables for part in parts]),
        notices=tuple(notice for part in parts for notice in part.notices),
        taxonomies={each.taxonomy.name: each.taxonomy for each in selections},
    )
    if request.interval == CLUSTERED and result.column("clustered_by").isna().all():
        raise DataError(
            Message(
                "No row has several crews or records, so nothing can be clustered. Load the data "
                "with a column crew or record, or leave out {option.interval}."
            )
        )
    notices = list(rates.describe_intervals(result))
    if request.unrecovered:
        notices.append(note("only_unrecovered", "Only unrecovered errors are counted."))
    is_synthetic = any(part.synthetic for part in parts)
    return result.noting(notices).marked(is_synthetic)


def _for_taxonomy(selection: Selection, request: HepRequest, *, labelled: bool) -> rates.HepResult:
    """The HEPs of one taxonomy, with tests of whether the groups of an identifier differ.

    `labelled` is for a result of several taxonomies: the sentence on scope, and the verdicts of
    those tests, then begin with this taxonomy's name.
    """
    by = counting.split_fields(selection, request.by)
    identifiers = [name for name in by if name in IDENTIFIERS and name != _ACTIVITY]
    clustered = request.interval in (AUTO, CLUSTERED)
    split = [*by, RECOVERED] if request.unrecovered else by
    # To check that the source files agree, the counts are split by source too.
    by_source = (
        clustered and "source" not in by and 1 < len(selection.catalog.sources) <= _MOST_SOURCES
    )
    if clustered or identifiers:  # both need the counts split by crew, record and scenario too
        data = counting.count(
            selection, mode=None, by=[*split, "source"] if by_source else split, shown_by=by
        )
    else:
        data = counting.count_plainly(selection, mode=None, by=split, shown_by=by)
    if request.unrecovered:
        data = counting.unrecovered(data)
    count_notices = [*data.notices, *unmatched_notice(data.counts)]
    counts = _split_by_outcomes(data.counts, selection.outcome_fields(by), count_notices)

    def rates_at(level: float) -> rates.Rates:
        """The table of HEPs with intervals at this confidence level, and its notices."""
        table, notices = rates.hep_table(
            counts,
            selection.tasks,
            mode=request.mode,
            by=by,
            pool=request.pool,
            detail=request.detail,
            zero_rule=request.zero_rule,
            interval=request.interval,
            level=level,
        )
        return rates.Rates(table.assign(taxonomy=selection.taxonomy.name), notices)

    table, notices = rates_at(request.level)
    if request.unrecovered:
        notices += counting.on_observers_of_recovery(selection, by)
    if by_source and data.counts.source.nunique() > 1:
        notices += _on_sources(data.counts, selection, request, by)
    tables, taxonomy = {}, selection.taxonomy
    if identifiers:
        tables = _compare_groups(data.counts, selection, request, by, identifiers)
        for verdict in homogeneity.verdicts(tables["differences"], tables["groups"]):
            notices.append(verdict.about(taxonomy.name) if labelled else verdict)
    scope = data.scope if clustered else counting.OBSERVED_ONLY
    return rates.HepResult(
        table=table,
        standard=table if request.level == DEFAULT_LEVEL else rates_at(DEFAULT_LEVEL).table,
        tables={name: each.assign(taxonomy=taxonomy.name) for name, each in tables.items()},
        notices=(*notices, *count_notices),
        synthetic=data.synthetic,
        scope=f"{taxonomy.name}: {scope}" if labelled and scope else scope,
        options=dict(
            data.options,
            interval=None if clustered else request.interval,
            unrecovered=request.unrecovered,
        ),
        unrecovered=request.unrecovered,
        taxonomies={taxonomy.name: taxonomy},
        by=tuple(by),
        level=request.level,
        interval=request.interval,
    )


def _split_by_outcomes(
    counts: pd.DataFrame, outcome_fields: dict[str, str], notices: list[Notice]
) -> pd.DataFrame:
    """The counts, rearranged so that attributes of the outcome split the errors only.

    Such an attribute, like an error's cause, has no value for a success, so each of its values gets
    all the opportunities. `outcome_fields` has these attributes, each with the reason for taking it
    as one. A note on each is added to `notices`.
    """
    for name, reason in outcome_fields.items():
        counts = counting.over_all_opportunities(counts, name)
        notices.append(
            note(
                "split_by_outcome",
                "{name} is {reason}, so each level's errors are over all the opportunities.",
                name=name,
                reason=reason,
            )
        )
    return counts


def _on_sources(
    counts: pd.DataFrame, selection: Selection, request: HepRequest, by: list[str]
) -> list[Notice]:
    """A doubt, if the files' HEPs differ by more than chance.

    Two observers or two campaigns may record differently, and no interval allows for that.
    """
    tests = _compare_groups(counts, selection, request, by, ["source"])["differences"]
    if not (tests.p_value < _ALPHA).any():
        return []
    return [
        doubt(
            "sources_disagree",
            "The files disagree by more than chance, which the intervals do not allow for. Split "
            "the HEPs by source to see how.",
        )
    ]


def _compare_groups(
    counts: pd.DataFrame,
    selection: Selection,
    request: HepRequest,
    by: list[str],
    identifiers: list[str],
) -> dict[str, pd.DataFrame]:
    """Tests whether HEPs differ between the values of each of `identifiers`, such as crews.

    The table `differences` has the tests, and `groups` has a row for each value. Values are
    compared within task types and the attributes in `by`, and within the scenarios and other
    identifiers (`crossing`) that they share.
    """
    # The task types and mode behind each row of the table of HEPs.
    lines = lines_for(counts, selection.tasks, request.mode, pool=request.pool)
    strata, tables = [name for name in by if name not in IDENTIFIERS], []
    for name in identifiers:
        crossing = [each for each in dict.fromkeys([*identifiers, "scenario"]) if each != name]
        tests, groups = homogeneity.compare_groups(
            counts, lines, name, strata=strata, crossing=crossing, level=request.level
        )
        tables.append({"differences": tests, "groups": groups})
    return joined_tables(tables)
