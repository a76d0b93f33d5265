"""From PSF attributes to SPAR-H levels, and from task types to worksheets."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.files import Kinds, PathLike, checked, parse_toml, read_text
from hurex.names import hint, key, level_key, listed, pick, quote
from hurex.sparh.factors import Factor, Worksheet
from hurex.sparh.profile import UNITS, WORKSHEETS, Profile
from hurex.sparh.profile_reader import shipped
from hurex.store.selection import COMPARISONS
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.attributes import RATING_PREFIX, flag_of

SHIPPED = ("hurex", "sacada")
_RULE: Kinds = {"psf": str, "level": str, "when": dict, "reason": str, "worksheet": str}


class Rule(NamedTuple):
    level: int
    place: str
    """Where it stands, for messages."""
    when: dict[str, object]


@dataclass(frozen=True)
class Crosswalk:
    origin: str
    text: str
    shipped: bool
    labelled_by: str
    unit: str
    worksheets: dict[str, list[str]]
    rules: list[dict[str, Any]]

    def attributes(self) -> set[str]:
        """The keys of those that the rules name."""
        return {key(name) for rule in self.rules for name in rule["when"]}

    def rules_for(self, sheet: str, factor: Factor) -> list[Rule]:
        """With the worst level last, so that it wins."""
        rules = [
            Rule(factor.levels.index(rule["level"]), f"{self.origin}, rule {number}", rule["when"])
            for number, rule in enumerate(self.rules, 1)
            if (rule["psf"], rule.get("worksheet", sheet)) == (factor.name, sheet)
            and rule["level"] in factor.levels
        ]
        return sorted(rules, key=lambda rule: (factor.multipliers[rule.level], -rule.level))

    def sheets(self, taxonomy: Taxonomy) -> dict[TaskType, str]:
        """A task type named on its own overrides its activity."""
        named: dict[str, str] = {}
        for sheet, names in self.worksheets.items():
            for name in map(str, names):
                task = taxonomy.find(name)
                if not task and key(name) not in (
                    key(t.activity or "") for t in taxonomy.task_types
                ):
                    raise DataError(f"{self.origin}, [worksheets]: {taxonomy.explain(name)}")
                if named.setdefault(key(task.name if task else name), sheet) != sheet:
                    raise DataError(
                        f"{self.origin}: {quote(name)} is on both worksheets. Keep one."
                    )
        found = {
            t: named.get(key(t.name)) or named.get(key(t.activity or ""))
            for t in taxonomy.task_types
        }
        return {task: sheet for task, sheet in found.items() if sheet}


def shipped_crosswalk(taxonomy: str) -> str:
    return shipped(f"crosswalk-{pick(taxonomy, SHIPPED, 'taxonomy with a crosswalk')}.toml")


def load_crosswalk(path: PathLike | None, taxonomy: Taxonomy, profile: Profile) -> Crosswalk:
    if path is None and taxonomy.name not in SHIPPED:
        raise UsageError(
            f"No crosswalk ships for the taxonomy {taxonomy.name}. Start one with "
            "`hurex sparh crosswalk FILE.toml`, and pass it with --crosswalk."
        )
    origin = f"the {taxonomy.name} crosswalk" if path is None else str(path)
    text = shipped_crosswalk(taxonomy.name) if path is None else read_text(path)
    kinds: Kinds = {"labelled_by": str, "unit": str, "worksheets": dict, "rules": list}
    content = checked(parse_toml(text, origin), kinds, origin, ("worksheets",))
    checked(content["worksheets"], dict.fromkeys(WORKSHEETS, list), f"{origin}, [worksheets]")
    known = {f.name: set[str]() for s in profile.worksheets.values() for f in s.factors.values()}
    for sheet in profile.worksheets.values():
        for factor in sheet.factors.values():
            known[factor.name] |= set(factor.levels)
    place = origin
    try:
        unit = pick(content.get("unit", "subtask"), UNITS, "unit")
        for number, rule in enumerate(content.setdefault("rules", []), 1):
            place = f"{origin}, rule {number}"
            checked(rule, _RULE, place, ("psf", "level", "when"))
            rule["psf"] = pick(rule["psf"], known, f"factor of {profile.name}")
            rule["level"] = pick(
                rule["level"], sorted(known[rule["psf"]]), f"level of {rule['psf']}"
            )
            if "worksheet" in rule:
                rule["worksheet"] = pick(rule["worksheet"], WORKSHEETS, "worksheet")
    except UsageError as error:
        cure = " Give your own --crosswalk." if path is None else ""
        raise DataError(f"{place}: {error}{cure}") from error
    return Crosswalk(
        origin=origin,
        text=text,
        shipped=path is None,
        labelled_by=content.get("labelled_by", "user"),
        unit=unit,
        worksheets=content["worksheets"],
        rules=content["rules"],
    )


def _holds(column: pd.Series, wanted: object, place: str, notices: list[str]) -> np.ndarray:
    hits = np.zeros(len(column), bool)
    for text in map(str, wanted if isinstance(wanted, list) else [wanted]):
        if pd.api.types.is_float_dtype(column):
            match = re.fullmatch(r"\s*([<>]=?)?\s*(-?\d+\.?\d*)\s*", text)
            if not match:
                raise DataError(f'{place}: {column.name} is a number. Write 3, or ">=3".')
            compare = COMPARISONS.get(match[1], np.equal)
            hits |= compare(column.to_numpy(), float(match[2]))
            continue
        levels = list(column.cat.categories)
        flag = levels == ["false", "true"]
        wanted = flag_of(text) if flag else level_key(text)
        same = [x for x in levels if level_key(x) == wanted]
        if not same:
            notices.append(f"{place}: {column.name} is never {quote(text)}. {hint(text, levels)}")
        hits |= column.isin(same).to_numpy()
    return hits


def rate(
    rows: pd.DataFrame, profile: Profile, sheet: Worksheet, crosswalk: Crosswalk, notices: list[str]
) -> tuple[np.ndarray, bool]:
    """Rows by factors: each level's place, or -1 if unrated; and whether any rule was used.

    The analyst's own rating comes first; then, of the rules that hold, the worst level.
    """
    columns = {key(name): rows[name] for name in rows.columns}
    said: list[str] = []
    levels, ruled = np.full((len(rows), len(sheet.factors)), -1), False
    for own, factor in zip(levels.T, sheet.factors.values(), strict=True):
        for level, place, when in crosswalk.rules_for(sheet.name, factor):
            if absent := [name for name in when if key(name) not in columns]:
                said.append(f"{place} never holds: the data has no {listed(absent)}.")
                continue
            tests = [_holds(columns[key(name)], when[name], place, said) for name in when]
            own[np.all([np.ones(len(rows), bool), *tests], axis=0)] = level
        by_rule = own >= 0
        if (ratings := columns.get(key(RATING_PREFIX + factor.name))) is not None:
            for text in ratings.dropna().unique():
                try:
                    own[(ratings == text).to_numpy()] = profile.place(sheet, factor.name, text)
                except UsageError as error:
                    raise DataError(
                        f"Column {ratings.name}: {error} Correct it, and load again."
                    ) from error
            by_rule &= ratings.isna().to_numpy()
        ruled |= bool(by_rule.any())
    if not crosswalk.shipped:
        notices += said
    return levels, ruled
