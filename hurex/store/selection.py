"""Turning a request's task types and filters into a subset of one taxonomy's performances.

- A performance is one occasion of a task, with its outcome. A run, or record, is one crew's run
  of one scenario. A source is one loaded file. A synthetic source has generated data.
- A field is anything to filter or split by: an attribute (a recorded condition, such as a PSF),
  one of the `IDENTIFIERS`, or a period such as "quarter".
- An attribute's values are stored by their integer keys: `p.context[slot]` has a performance's.
  The function `key` is another matter: it gives a name without case, spaces and punctuation.
- An outcome field describes what happened, such as an error's cause, and not the conditions.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from hurex.errors import StoreError, UsageError
from hurex.messages import Message
from hurex.names import NOT_RECORDED, as_list, key, listed, near, pick, plain, quote
from hurex.requests.shared import Names, Where
from hurex.store import outcome_attributes
from hurex.store.calendar import PERIODS, Calendar
from hurex.store.catalog import Catalog, StoredAttribute
from hurex.store.conditions import Condition, conditions
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.attributes import DATE, FLAG, NUMBER, flag_of

# A log without errors cannot show whether its batch tells modes apart, and leaving out only such
# logs, or only the others, would bias the HEP. It goes with the sources most like it: of the same
# layout, then mapping, then folder, then name but for its digits.
_LIKENESS = r"""8 * (o.layout = s.layout)::INT + 4 * (o.mapping IS NOT DISTINCT FROM s.mapping)::INT
        + 2 * (regexp_replace(o.file, '[^/\\]*$', '') = regexp_replace(s.file, '[^/\\]*$', ''))::INT
        + (regexp_replace(o.name, '\d', '', 'g') = regexp_replace(s.name, '\d', '', 'g'))::INT"""


def modes_apart_sql(if_in_doubt: bool) -> str:
    """SQL for whether the source `s` tells errors of omission from errors of commission.

    A log without errors has a null `modes_apart`, and takes the value of the source `o` that scores
    highest on `_LIKENESS`. Where equally like sources disagree, it takes `if_in_doubt`. With no
    source to go by, it is true.
    """
    return f"""coalesce(s.modes_apart, (SELECT arg_max(o.modes_apart, 2 * ({_LIKENESS})
        + (o.modes_apart = {str(if_in_doubt).lower()})::INT)
        FROM source o WHERE o.taxonomy = s.taxonomy AND o.synthetic = s.synthetic
        AND o.modes_apart IS NOT NULL), true)"""


MODES_APART = modes_apart_sql(if_in_doubt=False)
JOINED = """performance p
    JOIN source s ON s.id = p.source_id
    JOIN task_type t ON t.id = p.task_type_id
    JOIN record r ON r.id = p.record_id
    LEFT JOIN scenario c ON c.id = r.scenario_id"""
"""The tables, and their short names, to which a selection's SQL refers."""

SYNTHETIC = "synthetic"
IDENTIFIERS = {
    "crew": "r.crew",
    "scenario": "c.name",
    "record": "r.name",
    "source": "s.name",
    "cognitive_activity": "t.cognitive_activity",
    "operator": "p.operator",
    "procedure": 'p."procedure"',
    "step": "p.step",
    SYNTHETIC: "s.synthetic::VARCHAR",
}
COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_BLANK_ID, _NO_ID = 0, -1
"""Stand-ins for a value's key: that of a blank, and one that no performance has."""


class _Test(NamedTuple):
    """SQL for one filter, and the list that it takes as its one parameter."""

    sql: str
    parameter: list[int] | list[str]


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The performances that a request means."""

    catalog: Catalog
    taxonomy: Taxonomy
    attributes: dict[str, StoredAttribute]
    tasks: tuple[TaskType, ...]
    condition: str
    """SQL on the `JOINED` tables, which takes `parameters`."""
    parameters: tuple[object, ...]
    calendar: Calendar
    named_tasks: list[str]
    """As they were asked for; empty for all."""
    filters: list[Condition]
    left_out: list[str]
    """The synthetic sources that were not asked for."""
    scenarios_fixed: bool = False
    """Figures are to be about the observed scenarios alone."""

    @property
    def negated_fields(self) -> list[str]:
        """The fields that are filtered with !=, which keeps the rows where they are blank."""
        return list(dict.fromkeys(self.field(f.name) for f in self.filters if f.comparison == "!="))

    def with_all_tasks(self) -> Selection:
        """The selection with the same filters, of every task type."""
        return self.with_filters([], self.filters)

    def with_filters(self, named_tasks: list[str], filters: list[Condition]) -> Selection:
        """A selection of the same taxonomy, with these task types and filters instead."""
        other = _build_selection(self.catalog, self.taxonomy, named_tasks, filters)
        return replace(other, scenarios_fixed=self.scenarios_fixed)

    def outcome_fields(self, names: Iterable[str]) -> dict[str, str]:
        """The outcome fields among `names`, each with the reason why it is taken for one."""
        attributes = [self.attributes[n] for n in dict.fromkeys(names) if n in self.attributes]
        return outcome_attributes.reasons(self.catalog, self.taxonomy.name, attributes)

    @cached_property
    def outcome_filters(self) -> dict[str, str]:
        """The outcome fields that are filtered on, each with the reason why it is taken for one."""
        return self.outcome_fields(self.field(each.name) for each in self.filters)

    @cached_property
    def outcome_attributes(self) -> dict[str, str]:
        """All the outcome fields, each with the reason, such as "filled only for errors"."""
        return self.outcome_fields(self.attributes)

    @cached_property
    def opportunities(self) -> Selection:
        """The selection whose performances are the opportunities; itself if no outcome is filtered.

        It lacks the filters on outcome fields. Those say which errors count, and not which
        performances were opportunities.
        """
        kept = [f for f in self.filters if self.field(f.name) not in self.outcome_filters]
        return self.with_filters(self.named_tasks, kept) if self.outcome_filters else self

    def of_whole_runs(self) -> Selection:
        """The selection of all task types, with only the filters that keep or drop whole runs.

        A filter on the crew stays, for example, and one on the step goes.
        """
        by_field: dict[str, list[Condition]] = {}
        for condition in self.filters:
            by_field.setdefault(self.field(condition.name), []).append(condition)
        kept = []
        for name, filters in by_field.items():
            if name != "step" and not self._splits_a_run(filters):
                kept += filters
        return self.with_filters(named_tasks=[], filters=kept)

    def _splits_a_run(self, filters: list[Condition]) -> bool:
        """Whether some run has both rows that pass these filters and rows that do not."""
        passing = _build_selection(self.catalog, self.taxonomy, named_tasks=[], filters=filters)
        split_runs = self.catalog.connection.execute(
            f"""SELECT 1 FROM {JOINED} WHERE t.taxonomy = ? AND r.name IS NOT NULL GROUP BY r.id
            HAVING count(DISTINCT coalesce({passing.condition}, false)) > 1 LIMIT 1""",
            [self.taxonomy.name, *passing.parameters],
        )
        return bool(split_runs.fetchall())

    @cached_property
    def free_text(self) -> dict[str, int]:
        """The attributes that are free text, with their numbers of distinct texts."""
        return self.catalog.free_text_attributes(self.attributes.values())

    def period(self, name: str) -> str | None:
        """The period, such as "year", that the field `name` stands for; None for any other field.

        The name may start with a null character, which keeps it apart from an attribute "year".
        """
        return None if name in self.attributes or name in IDENTIFIERS else name.lstrip("\0")

    def column(self, name: str) -> str:
        """SQL for a field's value, which is null where it was not recorded.

        It is an attribute's value key, an identifier's text, or for a period the date's value key.
        """
        if self.period(name):
            return self.calendar.column
        if name in self.attributes:
            return f"p.context[{self.attributes[name].slot}]"
        return IDENTIFIERS[name]

    def field(self, text: str) -> str:
        """The attribute, identifier or period that a user's `text` names."""
        return _pick_field(text, self.attributes)


def _pick_field(text: str, attributes: Iterable[str]) -> str:
    """The field that a user's `text` names. "activity" is short for "cognitive_activity"."""
    if key(text) == "activity" and "activity" not in map(key, attributes):
        return "cognitive_activity"
    return pick(text, [*attributes, *IDENTIFIERS, *PERIODS], "attribute or identifier")


def require_data(catalog: Catalog) -> None:
    """Raises a StoreError if the store is empty."""
    if not catalog.taxonomies:
        raise StoreError("The store is empty. Add data with `hurex load FILE`.")


def taxonomies_for(catalog: Catalog, task: Names, taxonomy: str | None) -> list[Taxonomy]:
    """The taxonomy named `taxonomy`, or else all those that have every task type in `task`."""
    require_data(catalog)
    if taxonomy:
        return [catalog.taxonomies[pick(taxonomy, catalog.taxonomies, "taxonomy in this store")]]
    taxonomies = list(catalog.taxonomies.values())
    for text in as_list(task):
        if not any(each.find(text) for each in taxonomies):
            likeliest = next((t for t in taxonomies if _has_similar_task(t, text)), taxonomies[0])
            raise UsageError(f"Task type {likeliest.explain(text)}")
    fitting = [each for each in taxonomies if all(map(each.find, as_list(task)))]
    if not fitting:
        raise UsageError("Those task types belong to different taxonomies. Ask for one at a time.")
    return fitting


def _has_similar_task(taxonomy: Taxonomy, text: str) -> bool:
    """Whether `text` could be a misspelling of one of the taxonomy's task types."""
    return any(near(text, (task.short, task.name)) for task in taxonomy.task_types)


def one_taxonomy(catalog: Catalog, task: Names, taxonomy: str | None) -> Taxonomy:
    """The one taxonomy that a request can mean. It is a UsageError if there are several."""
    fitting = taxonomies_for(catalog, task, taxonomy)
    if len(fitting) > 1:
        raise UsageError(
            Message(
                "This store holds several taxonomies, which are never pooled. Choose one with "
                "{option.taxonomy}: {names:list}.",
                names=[each.name for each in fitting],
            )
        )
    return fitting[0]


def select(
    catalog: Catalog, taxonomy: Taxonomy, task: Names, where: Where, fixed: str | None = None
) -> Selection:
    """Selects a taxonomy's performances of the task types `task` that pass the filters `where`.

    With `fixed`, figures are to be about the observed scenarios, and not about a new one.
    """
    selection = _build_selection(catalog, taxonomy, as_list(task), conditions(where))
    return replace(selection, scenarios_fixed=bool(fixed))


def _build_selection(
    catalog: Catalog, taxonomy: Taxonomy, named_tasks: list[str], filters: list[Condition]
) -> Selection:
    """The selection of the `named_tasks`, or of all task types, that passes the filters.

    Values given for one field with = are alternatives. All other filters must hold together.
    """
    named = {taxonomy.task(text) for text in named_tasks}
    tasks = tuple(each for each in taxonomy.task_types if not named or each in named)
    attributes, task_ids = catalog.attributes(taxonomy.name), catalog.task_ids[taxonomy.name]
    calendar = Calendar(catalog, attributes.values())
    # A performance must pass at least one test in each of these lists.
    required = [[_Test("list_contains(?, t.id)", [task_ids[task] for task in tasks])]]
    if left_out := _synthetic_sources_to_leave_out(catalog, taxonomy, attributes, filters):
        required.append([_Test("NOT list_contains(?, s.name)", left_out)])
    alternatives: dict[str | int, list[_Test]] = {}
    for number, typed in enumerate(filters):
        condition = typed._replace(name=_pick_field(typed.name, attributes))
        test = _filter_test(condition, attributes.get(condition.name), taxonomy, calendar)
        # Filters with = share their field's list, and every other filter has a list of its own.
        group = condition.name if condition.comparison == "=" else number
        alternatives.setdefault(group, []).append(test)
    required += alternatives.values()
    return Selection(
        catalog=catalog,
        taxonomy=taxonomy,
        attributes=attributes,
        tasks=tasks,
        condition=" AND ".join(f"({' OR '.join(t.sql for t in tests)})" for tests in required),
        parameters=tuple(test.parameter for tests in required for test in tests),
        calendar=calendar,
        named_tasks=named_tasks,
        filters=filters,
        left_out=left_out,
    )


def _filter_test(
    condition: Condition, attribute: StoredAttribute | None, taxonomy: Taxonomy, calendar: Calendar
) -> _Test:
    """The SQL for one filter. It tests whether a performance's value is in a list, or for != not.

    `attribute` is the filter's field, or None if the field is an identifier or a period. The list
    has an identifier's texts, or else the keys of the attribute's values or of the store's dates
    (`calendar`) that match. A value that was not recorded is `_BLANK_ID`, or "" for an identifier.
    """
    name, comparison, value = condition
    contains = "NOT list_contains" if comparison == "!=" else "list_contains"
    if name == SYNTHETIC:
        _refuse_ordering(condition)
        flag = flag_of(value) or pick(value, ["true", "false"], "value of synthetic")
        return _Test(f"{contains}(?, {IDENTIFIERS[name]})", [flag])
    if name not in IDENTIFIERS and _compares_dates(condition, attribute, calendar):
        value_ids = [_BLANK_ID]
        if not _asks_for_blanks(condition):
            value_ids = calendar.matching(comparison, value) or [_NO_ID]
        return _Test(f"{contains}(?, coalesce({calendar.column}, {_BLANK_ID}))", value_ids)
    if attribute:
        return _Test(
            f"{contains}(?, coalesce(p.context[{attribute.slot}], {_BLANK_ID}))",
            _matching_value_ids(calendar.catalog, attribute, condition),
        )
    return _Test(
        f"{contains}(?, coalesce({IDENTIFIERS[name]}, ''))",
        _matching_spellings(calendar.catalog, taxonomy, condition),
    )


def _synthetic_sources_to_leave_out(
    catalog: Catalog, taxonomy: Taxonomy, attributes: Iterable[str], filters: list[Condition]
) -> list[str]:
    """The names of the synthetic sources to leave out, because the taxonomy has real data too.

    None is left out if a filter is on `synthetic`, or asks for a source or a record by name.
    """
    sources = catalog.sources[catalog.sources.taxonomy == taxonomy.name]
    filtered = {(_pick_field(f.name, attributes), f.comparison) for f in filters if f.value}
    explicit = {(SYNTHETIC, "="), (SYNTHETIC, "!="), ("source", "="), ("record", "=")}
    if filtered & explicit or sources.synthetic.all():
        return []
    return list(sources.name[sources.synthetic])


def _compares_dates(
    condition: Condition, attribute: StoredAttribute | None, calendar: Calendar
) -> bool:
    """Whether a filter's value is to be read as a date or a period. `attribute` is its field.

    That is so for a period (`attribute` is None) and for an attribute of dates. But an attribute
    named "date" may be stored as numbers or as text. With numbers, a plain number is compared as a
    number. With text, = or != with one of the stored texts is compared as text.
    """
    if attribute is None or attribute.kind == DATE:
        return True
    value = condition.value
    may_hold_dates = attribute in calendar.attributes
    if not may_hold_dates or _is_blank(value):
        return False
    if attribute.kind == NUMBER:
        return not re.fullmatch(r"[\d.]+", value) or value.count(".") > 1  # as in 24.3.2025
    levels = calendar.catalog.values(attribute).cat.categories
    return condition.comparison in COMPARISONS or key(value) not in map(key, levels)


def _is_blank(value: str) -> bool:
    return key(value) in ("", key(NOT_RECORDED))


def _asks_for_blanks(condition: Condition) -> bool:
    """Whether a filter is = or != with a value that means "not recorded", as in "crew="."""
    return _is_blank(condition.value) and condition.comparison not in COMPARISONS


def _refuse_ordering(condition: Condition) -> None:
    """Refuses <, <=, > and >=, for a field that has no order."""
    if condition.comparison in COMPARISONS:
        raise UsageError(
            Message(
                "{name} is not a number, so {option.where} can only use = or != on it.",
                name=condition.name,
            )
        )


def _matching_value_ids(
    catalog: Catalog, attribute: StoredAttribute, condition: Condition
) -> list[int]:
    """The keys of the attribute's values that pass a filter; for !=, of those that fail it."""
    if _asks_for_blanks(condition):
        return [_BLANK_ID]
    values, value = catalog.values(attribute), condition.value
    if attribute.kind == NUMBER:
        try:
            matches = COMPARISONS.get(condition.comparison, operator.eq)(values, float(value))
        except ValueError:
            raise UsageError(f"{attribute.name} is a number; {quote(value)} is not.") from None
    else:
        _refuse_ordering(condition)
        if attribute.kind == FLAG:
            value = flag_of(value) or value
        matches = values == pick(value, values.cat.categories, f"level of {attribute.name}")
    return [int(value_id) for value_id in values.index[matches]] or [_NO_ID]


def _matching_spellings(catalog: Catalog, taxonomy: Taxonomy, condition: Condition) -> list[str]:
    """The stored texts of the identifier that a filter names.

    Several may look the same, since a source's name and a mapping's constants are stored as typed.
    """
    _refuse_ordering(condition)
    name, value = condition.name, condition.value
    if _is_blank(value):
        return [""]
    column = IDENTIFIERS[name]
    rows = catalog.connection.execute(
        f"SELECT DISTINCT {column} FROM {JOINED} "
        f"WHERE s.taxonomy = ? AND {column} IS NOT NULL ORDER BY 1",
        [taxonomy.name],
    ).fetchall()
    known = list(dict.fromkeys(plain(text) for (text,) in rows))
    similar = [text for text in known if key(text) == key(value)]
    if len(similar) > 1 and plain(value) not in similar:
        raise UsageError(f"{name} {quote(value)} could be {listed(similar)}. Type it exactly.")
    meant = pick(plain(value), known, name.replace("_", " "))
    return [text for (text,) in rows if plain(text) == meant]
