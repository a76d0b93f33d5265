"""A profile: nominal HEPs, factors, levels, multipliers and frequencies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hurex.errors import UsageError
from hurex.files import PathLike, write_text
from hurex.names import key, parse_pairs, pick, quote
from hurex.sparh.factors import Worksheet
from hurex.sparh.formula import ADJUSTMENTS
from hurex.sparh.profile_writer import as_toml

NOMINAL, UNRATED = "nominal", "insufficient_information"
NOMINAL_HEP = "nominal_hep"
NO_DATA, TOO_LITTLE = "no data", "too little data"
"""A calibration's notes on a value that stays as published."""
OUT_OF_ORDER = "out of order"
WORKSHEETS = ("diagnosis", "action")
UNITS = {"hfe": "whole human failure events", "subtask": "single subtasks"}
Rating = str | Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    worksheets: dict[str, Worksheet]
    unit: str = "hfe"
    odds: bool = False
    floor: float = 0.0
    meanings: dict[tuple[str, str], str] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<profile {self.name!r}>"

    @property
    def synthetic(self) -> bool:
        return bool(self.provenance.get("synthetic"))

    def save(self, path: PathLike) -> None:
        """Writes the profile as TOML.

        Args:
            path: The file.

        Raises:
            HurexError: The file cannot be written.
        """
        write_text(path, profile_text(self))

    def worksheet(self, name: str) -> Worksheet:
        return self.worksheets[pick(name, self.worksheets, f"worksheet of {self.name}")]

    def uses_odds(self, sheet: str) -> bool:
        return self.odds and not self.worksheets[sheet].as_published

    def adjustment(self, asked: str, sheet: Worksheet | None = None) -> str:
        asked = pick(asked, ADJUSTMENTS, "adjustment")
        if sheet and sheet.as_published:
            return asked
        if self.odds and asked == "never":
            raise UsageError(
                f"The multipliers of {self.name} are odds ratios, so the adjustment always "
                "applies. Leave out --adjust."
            )
        return "always" if self.odds else asked

    def place(self, sheet: Worksheet, factor: str, level: str) -> int:
        own = sheet.factors[factor].levels
        for other in self.worksheets.values():
            elsewhere = other.factors[factor].levels if factor in other.factors else ()
            if key(level) in set(map(key, elsewhere)) - set(map(key, own)):
                raise UsageError(
                    f"{factor}={level} is a {other.name}-only level. "
                    f"For {sheet.name}, choose from: {', '.join(own)}."
                )
        if key(level) not in map(key, own):
            raise UsageError(
                f"{quote(level)} is not a level of {factor}. Choose from: {', '.join(own)}."
            )
        return own.index(pick(level, own, f"level of {factor}"))

    def rate(self, sheet: Worksheet, rating: Rating) -> list[int]:
        """Each factor's level, from a dict or "stress=high,..."; unnamed factors are nominal."""
        if isinstance(rating, str):
            plain = key(rating) in ("", NOMINAL)
            rating = {} if plain else parse_pairs(rating, f'The {sheet.name} rating (or "nominal")')
        named = {pick(name, sheet.factors, "factor"): str(level) for name, level in rating.items()}
        if len(named) < len(rating):
            raise UsageError(f"The {sheet.name} rating gives one factor twice. Keep one.")
        return [self.place(sheet, name, named.get(name, NOMINAL)) for name in sheet.factors]

    def caveats(self, sheet: Worksheet, levels: list[int]) -> list[str]:
        """What the calibration noted about the values that a rating uses."""
        notes = self.provenance.get("notes", {})
        used = [
            f"{f.name}={f.levels[i]}" for f, i in zip(sheet.factors.values(), levels, strict=True)
        ]
        names = [f"{sheet.name} {each}" for each in (f"{NOMINAL_HEP}={NOMINAL}", *used)]
        if sheet.as_published:
            return [f"{sheet.name} stays as published: the calibration had {notes[names[0]]}."]
        said = [f"{name} in the calibration: {notes[name]}." for name in names if name in notes]
        if self.provenance.get("in_order"):
            said = [text.replace(OUT_OF_ORDER, "held to the published order") for text in said]
        if sheet.draws is not None and sheet.task_spread is None:
            said.append(
                "The interval leaves out the spread between task types, so it may be far too "
                "narrow for one event. Calibrate again, on several task types."
            )
        return said

    def notices(self, unit: str | None) -> list[str]:
        """What to know before applying the profile to this unit of analysis."""
        said = []
        if unit not in (None, self.unit):
            said.append(
                f"{self.name} rates {UNITS[self.unit]}, and is used here for {UNITS[str(unit)]}. "
                + (
                    "An event of several subtasks is likelier to fail."
                    if unit == "hfe"
                    else "Its HEPs may be too high for those."
                )
            )
        filters = self.provenance.get("filters", {})
        mode = [f"mode {filters['mode']}"] if filters.get("mode", "ANY") != "ANY" else []
        if narrowed := [*mode, *filters.get("task", []), *filters.get("where", [])]:
            said.append(f"The profile was calibrated only on: {'; '.join(map(str, narrowed))}.")
        notes = self.provenance.get("notes", {}).values()
        if any(OUT_OF_ORDER in str(note) for note in notes) and not self.provenance.get("in_order"):
            said.append(
                "This profile gives some worse levels lower multipliers than better ones. "
                "Calibrate again, which keeps them in order."
            )
        if self.provenance.get("labelled_by") == "model":
            said.append("The profile rests on a model-labelled crosswalk to SPAR-H levels.")
        if self.provenance.get("converged") is False:
            said.append("SAMPLING FAILED its checks when this profile was calibrated.")
        return said


def profile_text(profile: Profile) -> str:
    settings = {
        "name": profile.name,
        "unit": profile.unit,
        "formula": "odds" if profile.odds else "spar-h",
        "floor": profile.floor,
    }
    return as_toml(settings, profile.worksheets.values(), profile.meanings, profile.provenance)
