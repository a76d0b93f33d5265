"""From PSF attributes to SPAR-H levels, and from task types to worksheets.

A rule gives a factor (`psf`) a `level` where all the conditions of its `when` hold, as in
{"time_pressure": "urgent"}. Names are compared by their `key`, which ignores case, spaces and
punctuation. Rows are rows of counts, with a column for each attribute.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.files import Kinds, PathLike, checked, parse_toml, read_text
from hurex.messages import Message
from hurex.names import hint, key, level_key, pick, quote
from hurex.notices import Notice, note
from hurex.sparh.factors import Factor, Worksheet
from hurex.sparh.profile import UNITS, WORKSHEETS, Profile
from hurex.sparh.profile_reader import shipped
from hurex.store.selection import COMPARISONS
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.attributes import RATING_PREFIX, flag_of

SHIPPED = ("hurex", "sacada")
_RULE: Kinds = {"psf": str, "level": str, "when": dict, "reason": str, "worksheet": str}


class Rule(NamedTuple):
    """One rule for a factor: the index of a level, and the conditions that give it."""

    level: int
    origin: str
    """Its file and its number, for messages."""
    when: dict[str, object]


@dataclass(frozen=True)
class Crosswalk:
    """The rules that give each opportunity a SPAR-H worksheet and levels, as read from a file."""

    origin: str
    text: str
    shipped: bool
    """Whether it comes with hurex."""
    labelled_by: str
    """Who wrote the rules; "model" stands for a language model."""
    unit: str
    """What one rating covers: "hfe" or "subtask"."""
    worksheets: dict[str, list[str]]
    """The names of each worksheet's task types and cognitive activities."""
    rules: list[dict[str, Any]]

    def attributes(self) -> set[str]:
        """The keys of the attributes that the rules name."""
        return {key(name) for rule in self.rules for name in rule["when"]}

    def rules_for(self, sheet: str, factor: Factor) -> list[Rule]:
        """The rules for one factor on one worksheet, with the worst level last so that it wins.

        The worst level has the largest multiplier. Of equal ones, the factor's first level wins.
        """
        rules = [
            Rule(factor.levels.index(rule["level"]), f"{self.origin}, rule {number}", rule["when"])
            for number, rule in enumerate(self.rules, 1)
            if (rule["psf"], rule.get("worksheet", sheet)) == (factor.name, sheet)
            and rule["level"] in factor.levels
        ]
        return sorted(rules, key=lambda rule: (factor.multipliers[rule.level], -rule.level))

    def task_worksheets(self, taxonomy: Taxonomy) -> dict[TaskType, str]:
        """The name of each task type's worksheet. A task type that is on neither is left out.

        A worksheet lists task types and whole cognitive activities. A task type that is listed by
        its own name goes by that entry, whatever the worksheet of its activity.
        """
        sheet_by_listed_key: dict[str, str] = {}
        activities = {key(task.activity or "") for task in taxonomy.task_types}
        for sheet, names in self.worksheets.items():
            for name in map(str, names):
                task = taxonomy.find(name)
                if not task and key(name) not in activities:
                    raise DataError(f"{self.origin}, [worksheets]: {taxonomy.explain(name)}")
                if sheet_by_listed_key.setdefault(key(task.name if task else name), sheet) != sheet:
                    raise DataError(
                        f"{self.origin}: {quote(name)} is on both worksheets. Keep one."
                    )
        sheet_of = {
            t: sheet_by_listed_key.get(key(t.name))
            or sheet_by_listed_key.get(key(t.activity or ""))
            for t in taxonomy.task_types
        }
        return {task: sheet for task, sheet in sheet_of.items() if sheet}


def shipped_crosswalk(taxonomy: str) -> str:
    """The text of the crosswalk that comes with hurex for a taxonomy."""
    return shipped(f"crosswalk-{pick(taxonomy, SHIPPED, 'taxonomy with a crosswalk')}.toml")


def load_crosswalk(path: PathLike | None, taxonomy: Taxonomy, profile: Profile) -> Crosswalk:
    """Reads a crosswalk, by default the taxonomy's own, and checks it against the profile.

    Each rule's factor, level and worksheet is put into its standard spelling by `pick`, which
    refuses an unknown name.
    """
    if path is None and taxonomy.name not in SHIPPED:
        raise UsageError(
            Message(
                "No crosswalk ships for the taxonomy {taxonomy}. Start one with "
                "`hurex sparh crosswalk FILE.toml`, and pass it with {option.crosswalk}.",
                taxonomy=taxonomy.name,
            )
        )
    origin = f"the {taxonomy.name} crosswalk" if path is None else str(path)
    text = shipped_crosswalk(taxonomy.name) if path is None else read_text(path)
    kinds: Kinds = {"labelled_by": str, "unit": str, "worksheets": dict, "rules": list}
    content = checked(parse_toml(text, origin), kinds, origin, required=("worksheets",))
    checked(content["worksheets"], dict.fromkeys(WORKSHEETS, list), f"{origin}, [worksheets]")
    levels_by_factor = profile.levels_by_factor()
    where = origin  # the place being read, which an error then names
    try:
        unit = pick(content.get("unit", "subtask"), UNITS, "unit")
        for number, rule in enumerate(content.setdefault("rules", []), 1):
            where = f"{origin}, rule {number}"
            checked(rule, _RULE, where, required=("psf", "level", "when"))
            rule["psf"] = pick(rule["psf"], levels_by_factor, f"factor of {profile.name}")
            rule["level"] = pick(
                rule["level"], sorted(levels_by_factor[rule["psf"]]), f"level of {rule['psf']}"
            )
            if "worksheet" in rule:
                rule["worksheet"] = pick(rule["worksheet"], WORKSHEETS, "worksheet")
    except UsageError as error:
        cure = Message(" Give a file of your own with {option.crosswalk}.") if path is None else ""
        raise DataError(f"{where}: " + error.message + cure) from error
    return Crosswalk(
        origin=origin,
        text=text,
        shipped=path is None,
        labelled_by=content.get("labelled_by", "user"),
        unit=unit,
        worksheets=content["worksheets"],
        rules=content["rules"],
    )


def _matches(column: pd.Series, wanted: object, origin: str, notices: list[Notice]) -> np.ndarray:
    """A mask of the rows whose value in `column` is `wanted`, or is any of a list.

    For a column of numbers, `wanted` may be a comparison such as ">=3". `origin` names the rule.
    Any other column is categorical, and `notices` gains a note for a value that it never has.
    """
    matches = np.zeros(len(column), bool)
    for text in map(str, wanted if isinstance(wanted, list) else [wanted]):
        if pd.api.types.is_float_dtype(column):
            comparison = re.fullmatch(r"\s*([<>]=?)?\s*(-?\d+\.?\d*)\s*", text)
            if not comparison:
                raise DataError(f'{origin}: {column.name} is a number. Write 3, or ">=3".')
            operator, number = comparison.groups()
            matches |= COMPARISONS.get(operator, np.equal)(column.to_numpy(), float(number))
            continue
        levels = list(column.cat.categories)
        wanted_key = flag_of(text) if levels == ["false", "true"] else level_key(text)
        same = [level for level in levels if level_key(level) == wanted_key]
        if not same:
            notices.append(
                note(
                    "rule_value_absent",
                    "{attribute} is never {value:quote}. {hint}",
                    attribute=column.name,
                    value=text,
                    hint=hint(text, levels),
                ).about(origin)
            )
        matches |= column.isin(same).to_numpy()
    return matches


def _apply_rules(
    rules: list[Rule], columns: dict[str, pd.Series], rows: int, notices: list[Notice]
) -> np.ndarray:
    """Each row's level index by the last rule that holds for the row, or -1 if none does.

    `columns` has each attribute's values for so many `rows`, by the key of the attribute's name.
    """
    levels = np.full(rows, -1)
    for rule in rules:
        if absent := [name for name in rule.when if key(name) not in columns]:
            notices.append(
                note(
                    "rule_attribute_absent",
                    "{rule} never holds: the data has no {attributes:list}.",
                    rule=rule.origin,
                    attributes=absent,
                )
            )
            continue
        holds = np.ones(rows, bool)
        for name, wanted in rule.when.items():
            holds &= _matches(columns[key(name)], wanted, rule.origin, notices)
        levels[holds] = rule.level
    return levels


def rate_rows(
    rows: pd.DataFrame,
    profile: Profile,
    sheet: Worksheet,
    crosswalk: Crosswalk,
    notices: list[Notice],
) -> tuple[np.ndarray, bool]:
    """Gives each row a level of each factor on one worksheet.

    An analyst's own rating, in a column such as "sparh_stress", comes first. Otherwise the row gets
    the worst level among the rules that hold. Returns the levels' indices as rows by factors, with
    -1 for unrated, and whether any level came from a rule.
    """
    columns = {key(name): rows[name] for name in rows.columns}
    rule_notices: list[Notice] = []
    by_factor, used_rules = [], False
    for factor in sheet.factors.values():
        rules = crosswalk.rules_for(sheet.name, factor)
        levels = _apply_rules(rules, columns, len(rows), rule_notices)
        by_rule = levels >= 0
        if (ratings := columns.get(key(RATING_PREFIX + factor.name))) is not None:
            for text in ratings.dropna().unique():
                try:
                    level = profile.level_index(sheet, factor.name, text)
                except UsageError as error:
                    raise DataError(
                        f"Column {ratings.name}: " + error.message + " Correct it, and load again."
                    ) from error
                levels[(ratings == text).to_numpy()] = level
            by_rule &= ratings.isna().to_numpy()
        used_rules |= bool(by_rule.any())
        by_factor.append(levels)
    # A shipped crosswalk names many attributes that a store need not have.
    if not crosswalk.shipped:
        notices += rule_notices
    return np.column_stack(by_factor), used_rules
