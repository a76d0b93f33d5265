"""Turning `--task`, `--mode` and `--where` into a subset of one taxonomy's performances."""

from __future__ import annotations

import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from hurex.errors import StoreError, UsageError
from hurex.names import NOT_RECORDED, as_list, key, listed, pick, plain, quote
from hurex.requests.shared import Names, Where
from hurex.store import outcome_attributes
from hurex.store.calendar import PERIODS, Calendar
from hurex.store.catalog import Catalog, StoredAttribute
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.attributes import DATE, FLAG, NUMBER, flag_of

# A log without errors cannot show whether its batch tells modes apart, and leaving out only such
# logs, or only the others, would bias the HEP. It goes with the sources most like it: of the same
# layout, then mapping, then folder, then name but for its digits.
_LIKENESS = r"""8 * (o.layout = s.layout)::INT + 4 * (o.mapping IS NOT DISTINCT FROM s.mapping)::INT
        + 2 * (regexp_replace(o.file, '[^/\\]*$', '') = regexp_replace(s.file, '[^/\\]*$', ''))::INT
        + (regexp_replace(o.name, '\d', '', 'g') = regexp_replace(s.name, '\d', '', 'g'))::INT"""


def modes_apart(if_in_doubt: bool) -> str:
    """SQL for whether the source `s` tells modes apart. There is doubt if its likes disagree."""
    return f"""coalesce(s.modes_apart, (SELECT arg_max(o.modes_apart, 2 * ({_LIKENESS})
        + (o.modes_apart = {str(if_in_doubt).lower()})::INT)
        FROM source o WHERE o.taxonomy = s.taxonomy AND o.synthetic = s.synthetic
        AND o.modes_apart IS NOT NULL), true)"""


MODES_APART = modes_apart(if_in_doubt=False)
JOINED = """performance p
    JOIN source s ON s.id = p.source_id
    JOIN task_type t ON t.id = p.task_type_id
    JOIN record r ON r.id = p.record_id
    LEFT JOIN scenario c ON c.id = r.scenario_id"""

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
_CONDITION = re.compile(r"(.+?)(!=|>=|<=|==|=|>|<)(.*)", re.DOTALL)


class Condition(NamedTuple):
    """One filter, as it was typed."""

    name: str
    comparison: str
    value: str

    def __str__(self) -> str:
        # After a single =, a value's own = would be read as a part of the comparison.
        if self.value.startswith("=") and self.comparison == "=":
            return f"{self.name}=={self.value}"
        return "".join(self)


class _Test(NamedTuple):
    sql: str
    parameter: list[int] | list[str]


@dataclass(frozen=True, kw_only=True)
class Selection:
    catalog: Catalog
    taxonomy: Taxonomy
    attributes: dict[str, StoredAttribute]
    tasks: tuple[TaskType, ...]
    condition: str
    """SQL, which takes `parameters`."""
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
    def unequal(self) -> list[str]:
        """The names filtered with !=, which keeps their blanks."""
        return list(dict.fromkeys(self.field(f.name) for f in self.filters if f.comparison == "!="))

    def with_all_tasks(self) -> Selection:
        return self.narrowed([], self.filters)

    def narrowed(self, named_tasks: list[str], filters: list[Condition]) -> Selection:
        """With these in place of its own."""
        other = _selection(self.catalog, self.taxonomy, named_tasks, filters)
        return replace(other, scenarios_fixed=self.scenarios_fixed)

    def of_outcomes(self, names: Iterable[str]) -> dict[str, str]:
        """Those of these fields that describe the outcome, each with the reason."""
        own = [self.attributes[name] for name in dict.fromkeys(names) if name in self.attributes]
        return outcome_attributes.reasons(self.catalog, self.taxonomy.name, own)

    @cached_property
    def outcome_filters(self) -> dict[str, str]:
        return self.of_outcomes(self.field(each.name) for each in self.filters)

    @cached_property
    def outcome_attributes(self) -> dict[str, str]:
        return self.of_outcomes(self.attributes)

    @cached_property
    def opportunities(self) -> Selection:
        """Without the filters that describe the outcome, which choose only among the errors."""
        kept = [f for f in self.filters if self.field(f.name) not in self.outcome_filters]
        return self.narrowed(self.named_tasks, kept) if self.outcome_filters else self

    def of_whole_runs(self) -> Selection:
        """Without the filters that choose among the rows of a run, such as a step."""
        by_field: dict[str, list[Condition]] = {}
        for each in self.filters:
            by_field.setdefault(self.field(each.name), []).append(each)
        by_field.pop("step", None)
        kept = [each for own in by_field.values() if not self._splits_a_run(own) for each in own]
        return self.narrowed([], kept)

    def _splits_a_run(self, filters: list[Condition]) -> bool:
        own = _selection(self.catalog, self.taxonomy, [], filters)
        found = self.catalog.connection.execute(
            f"""SELECT 1 FROM {JOINED} WHERE t.taxonomy = ? AND r.name IS NOT NULL GROUP BY r.id
            HAVING count(DISTINCT coalesce({own.condition}, false)) > 1 LIMIT 1""",
            [self.taxonomy.name, *own.parameters],
        )
        return bool(found.fetchall())

    @cached_property
    def notes(self) -> dict[str, int]:
        """The attributes that are free text, with their numbers of distinct texts."""
        return self.catalog.notes(self.attributes.values())

    def period(self, name: str) -> str | None:
        """The period that a field stands for, unless it is an attribute or an identifier."""
        return None if name in self.attributes or name in IDENTIFIERS else name.lstrip("\0")

    def column(self, name: str) -> str:
        """SQL for a value's key or an identifier; null where it is not recorded."""
        if self.period(name):
            return self.calendar.column
        if name in self.attributes:
            return f"p.context[{self.attributes[name].slot}]"
        return IDENTIFIERS[name]

    def field(self, text: str) -> str:
        """The attribute, identifier or period that `text` names."""
        return _field(text, self.attributes)


def _field(text: str, attributes: Iterable[str]) -> str:
    if key(text) == "activity" and "activity" not in map(key, attributes):
        return "cognitive_activity"
    return pick(text, [*attributes, *IDENTIFIERS, *PERIODS], "attribute or identifier")


def taxonomies_for(catalog: Catalog, task: Names, taxonomy: str | None) -> list[Taxonomy]:
    """The taxonomies that a request can mean."""
    if not catalog.taxonomies:
        raise StoreError("The store is empty. Add data with `hurex load FILE`.")
    if taxonomy:
        return [catalog.taxonomies[pick(taxonomy, catalog.taxonomies, "taxonomy in this store")]]
    everything = list(catalog.taxonomies.values())
    for text in as_list(task):
        if not any(each.find(text) for each in everything):
            reasons = sorted((t.explain(text) for t in everything), key=lambda r: "Did" not in r)
            raise UsageError(f"Task type {reasons[0]}")
    fitting = [each for each in everything if all(map(each.find, as_list(task)))]
    if not fitting:
        raise UsageError("Those task types belong to different taxonomies. Ask for one at a time.")
    return fitting


def one_taxonomy(catalog: Catalog, task: Names, taxonomy: str | None) -> Taxonomy:
    first, *others = taxonomies_for(catalog, task, taxonomy)
    if others:
        raise UsageError(
            "This store holds several taxonomies, which are never pooled. "
            f"Choose one with --taxonomy: {listed(t.name for t in (first, *others))}."
        )
    return first


def conditions(where: Where) -> list[Condition]:
    found = []
    if isinstance(where, Mapping):
        for name, value in where.items():
            values = [value]
            if isinstance(value, Iterable) and not isinstance(value, str):
                values = list(value)
            if not values:
                raise UsageError(f"The filter on {name} lists no values. Give at least one.")
            found += [Condition(str(name), "=", "" if v is None else str(v)) for v in values]
        return found
    for text in as_list(where):
        if not (match := _CONDITION.fullmatch(text)):
            raise UsageError(f"--where {quote(text)} must look like name=value.")
        name, comparison, value = match.groups()
        found.append(Condition(name.strip(), comparison.replace("==", "="), value.strip()))
    return found


def select(
    catalog: Catalog, taxonomy: Taxonomy, task: Names, where: Where, fixed: str | None = None
) -> Selection:
    if fixed:
        pick(fixed, ["scenario"], "value of --fixed")
    found = _selection(catalog, taxonomy, as_list(task), conditions(where))
    return replace(found, scenarios_fixed=bool(fixed))


def _selection(
    catalog: Catalog, taxonomy: Taxonomy, named_tasks: list[str], filters: list[Condition]
) -> Selection:
    named = {taxonomy.task(text) for text in named_tasks}
    tasks = tuple(each for each in taxonomy.task_types if not named or each in named)
    attributes, ids = catalog.attributes(taxonomy.name), catalog.task_ids[taxonomy.name]
    calendar = Calendar(catalog, attributes.values())
    # Values given for one name with "=" are alternatives; everything else must all hold.
    groups: dict[object, list[_Test]] = {
        None: [_Test("list_contains(?, t.id)", [ids[each] for each in tasks])]
    }
    if left_out := _unasked_synthetic(catalog, taxonomy, attributes, filters):
        groups[None, SYNTHETIC] = [_Test("NOT list_contains(?, s.name)", left_out)]
    for place, (text, comparison, value) in enumerate(filters):
        name = _field(text, attributes)
        contains = "NOT list_contains" if comparison == "!=" else "list_contains"
        if name == SYNTHETIC:
            _no_order(name, comparison)
            flag = flag_of(value) or pick(value, ["true", "false"], "value of synthetic")
            test = _Test(f"{contains}(?, {IDENTIFIERS[name]})", [flag])
        elif name not in IDENTIFIERS and _is_dated(
            calendar, attributes.get(name), comparison, value
        ):
            blank = _is_blank(value) and comparison not in COMPARISONS
            ids_in = [0] if blank else calendar.matching(comparison, value) or [-1]
            test = _Test(f"{contains}(?, coalesce({calendar.column}, 0))", ids_in)
        elif name in attributes:
            test = _Test(
                f"{contains}(?, coalesce(p.context[{attributes[name].slot}], 0))",
                _matching_ids(catalog, attributes[name], comparison, value),
            )
        else:
            test = _Test(
                f"{contains}(?, coalesce({IDENTIFIERS[name]}, ''))",
                _spellings(catalog, taxonomy, name, comparison, value),
            )
        groups.setdefault(name if comparison == "=" else place, []).append(test)
    return Selection(
        catalog=catalog,
        taxonomy=taxonomy,
        attributes=attributes,
        tasks=tasks,
        condition=" AND ".join(f"({' OR '.join(t.sql for t in own)})" for own in groups.values()),
        parameters=tuple(test.parameter for own in groups.values() for test in own),
        calendar=calendar,
        named_tasks=named_tasks,
        filters=filters,
        left_out=left_out,
    )


def _unasked_synthetic(
    catalog: Catalog, taxonomy: Taxonomy, attributes: Iterable[str], filters: list[Condition]
) -> list[str]:
    """The generated sources that stand beside observed ones, unless a filter asks for them."""
    sources = catalog.sources[catalog.sources.taxonomy == taxonomy.name]
    asked = {(_field(each.name, attributes), each.comparison) for each in filters if each.value}
    naming = {(SYNTHETIC, "="), (SYNTHETIC, "!="), ("source", "="), ("record", "=")}
    return (
        [] if asked & naming or sources.synthetic.all() else list(sources.name[sources.synthetic])
    )


def _is_dated(
    calendar: Calendar, attribute: StoredAttribute | None, comparison: str, value: str
) -> bool:
    """A `date` that was stored as numbers or text keeps the filters that worked on those."""
    if attribute is None or attribute.kind == DATE:
        return True
    if attribute not in calendar.attributes or _is_blank(value):
        return False
    if attribute.kind == NUMBER:
        return not re.fullmatch(r"[\d.]+", value) or value.count(".") > 1
    levels = calendar.catalog.values(attribute).cat.categories
    return comparison in COMPARISONS or key(value) not in map(key, levels)


def _is_blank(value: str) -> bool:
    return key(value) in ("", key(NOT_RECORDED))


def _no_order(name: str, comparison: str) -> None:
    if comparison in COMPARISONS:
        raise UsageError(f"{name} is not a number, so --where can only use = or != on it.")


def _matching_ids(
    catalog: Catalog, attribute: StoredAttribute, comparison: str, value: str
) -> list[int]:
    values = catalog.values(attribute)
    if _is_blank(value) and comparison not in COMPARISONS:
        return [0]
    if attribute.kind == NUMBER:
        try:
            hits = COMPARISONS.get(comparison, operator.eq)(values, float(value))
        except ValueError:
            raise UsageError(f"{attribute.name} is a number; {quote(value)} is not.") from None
    else:
        _no_order(attribute.name, comparison)
        if attribute.kind == FLAG:
            value = flag_of(value) or value
        hits = values == pick(value, values.cat.categories, f"level of {attribute.name}")
    return [int(value_id) for value_id in values.index[hits]] or [-1]


def _spellings(
    catalog: Catalog, taxonomy: Taxonomy, name: str, comparison: str, value: str
) -> list[str]:
    """The stored texts of one id. Release 0.1 kept those apart that only look the same."""
    _no_order(name, comparison)
    if _is_blank(value):
        return [""]
    column = IDENTIFIERS[name]
    rows = catalog.connection.execute(
        f"SELECT DISTINCT {column} FROM {JOINED} "
        f"WHERE s.taxonomy = ? AND {column} IS NOT NULL ORDER BY 1",
        [taxonomy.name],
    ).fetchall()
    known = list(dict.fromkeys(plain(text) for (text,) in rows))
    alike = [text for text in known if key(text) == key(value)]
    if len(alike) > 1 and plain(value) not in alike:
        raise UsageError(f"{name} {quote(value)} could be {listed(alike)}. Type it exactly.")
    chosen = pick(plain(value), known, name.replace("_", " "))
    return [text for (text,) in rows if plain(text) == chosen]
