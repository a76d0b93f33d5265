"""Requests for the SPAR-H worksheet, the simulator and the calibration."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY
from typing import Annotated, ClassVar

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.messages import Message
from hurex.options import Choice, File, Flag, Number, Request, Text
from hurex.requests.shared import (
    CALIBRATION_METHODS,
    MOST_DRAWS,
    Adjusted,
    CrosswalkOption,
    Floored,
    OfCells,
    ProfileOption,
    Sampled,
    Scoped,
    Seeded,
    Validated,
    WithIntervals,
    declaration,
)

Ratings = str | Iterable[str] | Mapping[str, str] | None
_SAME = {"same": "The same", "different": "Different"}
_THERP_LEVELS = ("zero", "low", "moderate", "high", "complete")


@declaration
class LevelsRequest(Request):
    """The levels of a profile."""

    command: ClassVar[str] = "sparh levels"
    profile: ProfileOption = None


@declaration
class CalcRequest(WithIntervals, Floored):
    """The ratings of one event."""

    command: ClassVar[str] = "sparh calc"
    diagnosis: Annotated[
        Ratings,
        Text(
            "Diagnosis",
            "Its ratings, such as stress=high,complexity=moderate, or nominal. Unnamed factors are "
            "nominal.",
            python="Text, or a dict.",
            metavar="PSF=LEVEL,...",
            repeatable=True,
        ),
    ] = None
    action: Annotated[
        Ratings,
        Text(
            "Action",
            "The same for action.",
            python="Text, or a dict.",
            metavar="PSF=LEVEL,...",
            repeatable=True,
        ),
    ] = None
    _: KW_ONLY
    dependence: Annotated[
        str | Mapping[str, str] | None,
        Choice(
            "Dependence on an earlier failure",
            "THERP's level of dependence on an earlier failure.",
            python="Or a dict of the next four.",
            choices={level: level for level in _THERP_LEVELS},
            blank="None",
        ),
    ] = None
    crew: Annotated[
        str | None,
        Choice(
            "Crew",
            "With the next three, this sets the dependence.",
            choices=_SAME,
            blank="Not rated",
        ),
    ] = None
    time: Annotated[
        str | None,
        Choice(
            "Time",
            "Whether the two are close in time.",
            choices={"close": "Close", "not-close": "Not close"},
            blank="Not rated",
        ),
    ] = None
    location: Annotated[
        str | None,
        Choice("Location", "Whether they are at one place.", choices=_SAME, blank="Not rated"),
    ] = None
    cues: Annotated[
        str | None,
        Choice(
            "Cues",
            "Whether the later one has new cues.",
            choices={"none": "None", "new": "New"},
            blank="Not rated",
        ),
    ] = None
    sequence: Annotated[
        int | None,
        Number(
            "Place in its sequence", "This failure's place in its sequence.", whole=True, least=1
        ),
    ] = None
    profile: ProfileOption = None

    def __post_init__(self) -> None:
        for name in ("diagnosis", "action"):
            # A row of a data frame has its factors as its index, which a list would lose.
            if hasattr(ratings := getattr(self, name), "items"):
                self._set(name, dict(ratings.items()))
        super().__post_init__()

    def ratings(self) -> dict[str, str | Mapping[str, str]]:
        """The ratings of each worksheet that has any."""
        given = {"diagnosis": self.diagnosis, "action": self.action}
        return {
            name: ratings if isinstance(ratings, str | Mapping) else ",".join(ratings)
            for name, ratings in given.items()
            if ratings is not None
        }

    def stated_dependence(self) -> str | Mapping[str, str] | None:
        """A level, or the conditions that give one."""
        given = {"crew": self.crew, "time": self.time, "location": self.location, "cues": self.cues}
        conditions = {name: value for name, value in given.items() if value}
        if conditions and self.dependence:
            raise UsageError(
                Message("Give either {option.dependence} or the four conditions, not both.")
            )
        return self.dependence or conditions or None


@declaration
class OverContexts(WithIntervals, Seeded, Adjusted):
    """What both kinds of simulation take."""

    profile: ProfileOption = None
    _: KW_ONLY
    worksheet: Annotated[
        str | None,
        Text(
            "Worksheet",
            "Which worksheet, where a timeline names none; by default action.",
            metavar="[diagnosis|action]",
            usual={"diagnosis": "Diagnosis", "action": "Action"},
            blank="By default: action",
        ),
    ] = None
    frequencies: Annotated[
        PathLike | None,
        File(
            "How often the levels occur",
            "How often the levels occur; by default as in the profile. In a timeline, this is for "
            "levels given as ?.",
            metavar="hera|uniform|FILE",
            built_in={"hera": "As in the HERA events", "uniform": "Equally often"},
            blank="As in the profile",
        ),
    ] = None
    draws: Annotated[
        int | None,
        Number(
            "Draws",
            "Use Monte Carlo with this many draws. A timeline has 20,000 by default.",
            whole=True,
            least=2,
            most=MOST_DRAWS,
        ),
    ] = None


@declaration
class SimulateRequest(OverContexts):
    """The distribution of the HEP over contexts."""

    command: ClassVar[str] = "sparh simulate"
    _: KW_ONLY
    contexts: Annotated[
        bool,
        Flag(
            "Whole observed contexts",
            "Resample a calibrated profile's whole contexts, not each factor alone.",
        ),
    ] = False
    continuous: Annotated[
        bool, Flag("Continuous multipliers", "Draw multipliers from fitted lognormals.")
    ] = False
    subtasks: Annotated[
        int | None,
        Number(
            "Subtasks in an event",
            "Also build events of this many subtasks.",
            example="none",
            whole=True,
            least=1,
            most=1_000,
        ),
    ] = None
    compare: Annotated[
        bool,
        Flag(
            "Published beside calibrated",
            "Set the published multipliers beside the calibrated ones.",
        ),
    ] = False
    method: Annotated[
        str,
        Choice(
            "Method",
            "auto is exact where that is possible.",
            choices={"auto": "Exact if possible", "exact": "Exact", "monte-carlo": "Monte Carlo"},
        ),
    ] = "auto"


@declaration
class _OfTimeline(Request):
    """A base of its own, so that the timeline comes first in a Python call."""

    path: Annotated[
        PathLike,
        File(
            "Timeline",
            "A table of consecutive subtasks, with their durations and levels.",
            flag="timeline",
            query="timeline",
        ),
    ]


@declaration
class TimelineRequest(OverContexts, _OfTimeline):
    """The HEP along a timeline of subtasks."""

    command: ClassVar[str] = "sparh simulate"


@declaration
class CalibrateRequest(WithIntervals, Scoped, Sampled, Validated, OfCells):
    """Nominal HEPs and multipliers, estimated from a store."""

    command: ClassVar[str] = "sparh calibrate"
    _: KW_ONLY
    profile: ProfileOption = None
    crosswalk: CrosswalkOption = None
    method: Annotated[
        str,
        Choice("Method", "firth is quick, and has no priors.", choices=CALIBRATION_METHODS),
    ] = "bayes"
