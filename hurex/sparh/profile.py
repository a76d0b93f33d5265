"""A profile: nominal HEPs, factors, levels, multipliers and frequencies.

A rating chooses one level of each factor on a worksheet. A calibration estimates a profile's values
from data, and records in `provenance` what it did. Its notes are remarks on single values, such as
"no data". Its doubts are notices that put all the profile's figures in question.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from hurex.errors import UsageError
from hurex.files import PathLike, write_text
from hurex.messages import Message
from hurex.names import key, parse_pairs, pick, quote
from hurex.notices import Notice, doubt, note
from hurex.sparh.factors import Worksheet
from hurex.sparh.profile_writer import as_toml

NOMINAL, UNRATED = "nominal", "insufficient_information"
NOMINAL_HEP = "nominal_hep"
# The notes of a calibration on one value. With the first three, it stays as published.
FIXED, NO_DATA, TOO_LITTLE = "fixed", "no data", "too little data"
MOSTLY_PRIOR, CONFOUNDED = "mostly prior", "cannot be told from"
OUT_OF_ORDER, _HELD_IN_ORDER = "out of order", "held to the published order"
NOTE_SEPARATOR = "; "
WORKSHEETS = ("diagnosis", "action")
UNITS = {"hfe": "whole human failure events", "subtask": "single subtasks"}
Rating = str | Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Profile:
    """A SPAR-H method: its worksheets, with their nominal HEPs, factors and multipliers."""

    name: str
    worksheets: dict[str, Worksheet]
    unit: str = "hfe"
    """What one rating covers: "hfe" or "subtask"."""
    odds: bool = False
    """Whether the multipliers are odds ratios, as calibrated ones are."""
    floor: float = 0.0
    """The lowest total HEP that the worksheet gives."""
    meanings: dict[tuple[str, str], str] = field(default_factory=dict)
    """A description for some pairs of a factor and a level."""
    provenance: dict[str, Any] = field(default_factory=dict)
    """What a calibration recorded: its data, method, notes and doubts."""

    def __repr__(self) -> str:
        return f"<profile {self.name!r}>"

    @property
    def synthetic(self) -> bool:
        """Whether it was calibrated on generated records."""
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
        """The worksheet that a user's text names. Raises `UsageError` if there is none."""
        return self.worksheets[pick(name, self.worksheets, f"worksheet of {self.name}")]

    def uses_odds(self, sheet: Worksheet) -> bool:
        """Whether a worksheet's multipliers are odds ratios.

        They are not if a calibration lacked data for the worksheet, and so left it `as_published`.
        """
        return self.odds and not sheet.as_published

    def levels_by_factor(self) -> dict[str, set[str]]:
        """Each factor's levels, on all the worksheets together."""
        levels: dict[str, set[str]] = {}
        for sheet in self.worksheets.values():
            for factor in sheet.factors.values():
                levels.setdefault(factor.name, set()).update(factor.levels)
        return levels

    def adjustment(self, adjust: str, sheet: Worksheet) -> str:
        """When the adjustment formula applies to a worksheet: "auto", "always" or "never".

        It is the user's choice `adjust`, but odds ratios always need the formula.
        """
        if not self.uses_odds(sheet):
            return adjust
        if adjust == "never":
            raise UsageError(
                Message(
                    "The multipliers of {profile} are odds ratios, so the adjustment always "
                    "applies. Leave out {option.adjust}.",
                    profile=self.name,
                )
            )
        return "always"

    def level_index(self, sheet: Worksheet, factor: str, level: str) -> int:
        """The index of the factor's level that a user's text names. Raises `UsageError` if none.

        A level that only the other worksheet has gets a message of its own.
        """
        levels = sheet.factors[factor].levels
        for other in self.worksheets.values():
            elsewhere = other.factors[factor].levels if factor in other.factors else ()
            if key(level) in set(map(key, elsewhere)) - set(map(key, levels)):
                raise UsageError(
                    f"{factor}={level} is a {other.name}-only level. "
                    f"For {sheet.name}, choose from: {', '.join(levels)}."
                )
        if key(level) not in map(key, levels):
            raise UsageError(
                f"{quote(level)} is not a level of {factor}. Choose from: {', '.join(levels)}."
            )
        return levels.index(pick(level, levels, f"level of {factor}"))

    def rate(self, sheet: Worksheet, rating: Rating) -> list[int]:
        """The index of each factor's level, in the worksheet's order of factors.

        `rating` is a dict or a text such as "stress=high,...". Factors that it leaves out are
        nominal.
        """
        if isinstance(rating, str):
            all_nominal = key(rating) in ("", NOMINAL)
            rating = (
                {}
                if all_nominal
                else parse_pairs(rating, f'The {sheet.name} rating (or "nominal")')
            )
        named = {pick(name, sheet.factors, "factor"): str(level) for name, level in rating.items()}
        if len(named) < len(rating):
            raise UsageError(f"The {sheet.name} rating gives one factor twice. Keep one.")
        return [self.level_index(sheet, name, named.get(name, NOMINAL)) for name in sheet.factors]

    def rating_notices(self, sheet: Worksheet, levels: list[int]) -> list[Notice]:
        """What the calibration noted about the nominal HEP and the multipliers of one rating.

        `levels` has the index of each factor's level.
        """
        notes = self.provenance.get("notes", {})
        nominal_key = note_key(sheet.name, NOMINAL_HEP, NOMINAL)
        if sheet.as_published:
            return [
                note(
                    "worksheet_as_published",
                    "{worksheet} stays as published: the calibration had {reason}.",
                    worksheet=sheet.name,
                    reason=notes[nominal_key],
                )
            ]
        multiplier_keys = [
            note_key(sheet.name, factor.name, factor.levels[level])
            for factor, level in zip(sheet.factors.values(), levels, strict=True)
        ]
        notices = [
            note(
                "calibration_note",
                "{value} in the calibration: {notes}.",
                value=name,
                notes=self._calibration_notes(name),
            )
            for name in (nominal_key, *multiplier_keys)
            if name in notes
        ]
        is_calibrated = sheet.draws is not None
        if is_calibrated and sheet.task_spread is None:
            notices.append(
                doubt(
                    "no_task_spread",
                    "The interval leaves out the spread between task types, so it may be far too "
                    "narrow for one event. Calibrate again, on several task types.",
                )
            )
        return notices

    def _calibration_notes(self, name: str) -> str:
        """The calibration's notes on the value whose `note_key` is `name`.

        The note "out of order" says that the estimate ranked differently from the published levels.
        If the calibration then put the values in order, the note says that instead.
        """
        labels = str(self.provenance["notes"][name]).split(NOTE_SEPARATOR)
        if self.provenance.get("in_order"):
            labels = [_HELD_IN_ORDER if each == OUT_OF_ORDER else each for each in labels]
        return NOTE_SEPARATOR.join(labels)

    def notices(self, unit: str | None) -> list[Notice]:
        """The notices on applying the profile to whole events ("hfe") or to a "subtask".

        With None for `unit`, the profile's own unit is not checked.
        """
        return [*self._unit_notices(unit), *self._filter_notices(), *self.doubts]

    def _unit_notices(self, unit: str | None) -> Iterator[Notice]:
        """A notice, if the profile was made for the other unit of analysis."""
        if (self.unit, unit) == ("subtask", "hfe"):
            yield doubt(
                "subtask_profile_for_event",
                "{profile} rates single subtasks, and is used here for whole human failure events. "
                "An event of several subtasks is likelier to fail.",
                profile=self.name,
            )
        elif (self.unit, unit) == ("hfe", "subtask"):
            yield note(
                "event_profile_for_subtasks",
                "{profile} rates whole human failure events, and is used here for single subtasks. "
                "Its HEPs may be too high for those.",
                profile=self.name,
            )

    def _filter_notices(self) -> Iterator[Notice]:
        """Notices on the error mode, task types and filters that the calibration was limited to."""
        filters = self.provenance.get("filters", {})
        if filters.get("mode", "ANY") != "ANY":
            yield doubt(
                "profile_of_one_mode",
                "The profile was calibrated only on mode {mode}, so its HEPs leave out all other "
                "errors.",
                mode=filters["mode"],
            )
        if conditions := [*filters.get("task", []), *filters.get("where", [])]:
            yield note(
                "profile_of_subset",
                "The profile was calibrated only on: {filters}.",
                filters="; ".join(map(str, conditions)),
            )

    @property
    def doubts(self) -> list[Notice]:
        """The doubts of the calibration, which hold for every figure that the profile gives."""
        saved = [
            doubt(entry["code"], "When the profile was calibrated: {text}", text=entry["text"])
            for entry in self.provenance.get("doubts", [])
        ]
        codes = {each.code for each in saved}
        return saved + [each for each in self._implied_doubts() if each.code not in codes]

    def _implied_doubts(self) -> Iterator[Notice]:
        """The doubts that follow from the provenance's other entries.

        Older profiles have no list of doubts, so these are the only ones that they can give.
        """
        if self.provenance.get("converged") is False:
            yield doubt(
                "sampling_failed", "SAMPLING FAILED its checks when this profile was calibrated."
            )
        notes = self.provenance.get("notes", {}).values()
        if any(OUT_OF_ORDER in str(each) for each in notes) and not self.provenance.get("in_order"):
            yield doubt(
                "profile_out_of_order",
                "This profile gives some worse levels lower multipliers than better ones. "
                "Calibrate again, which keeps them in order.",
            )
        if self.provenance.get("labelled_by") == "model":  # a language model wrote the rules
            yield doubt(
                "model_labelled_crosswalk",
                "The profile rests on a model-labelled crosswalk to SPAR-H levels.",
            )


def note_key(worksheet: str, factor: str, level: str) -> str:
    """The name under which a profile's provenance keeps the calibration's note on one value."""
    return f"{worksheet} {factor}={level}"


def profile_text(profile: Profile) -> str:
    """The profile as the text of its TOML file."""
    settings = {
        "name": profile.name,
        "unit": profile.unit,
        "formula": "odds" if profile.odds else "spar-h",
        "floor": profile.floor,
    }
    return as_toml(settings, profile.worksheets.values(), profile.meanings, profile.provenance)
