"""Requests on how often steps fail, how long they take, and what follows an error."""

import datetime as dt
from dataclasses import KW_ONLY
from typing import Annotated, ClassVar

from hurex.files import PathLike
from hurex.options import Choice, File, Flag, Number, Text
from hurex.requests.shared import (
    DecimalOption,
    Durations,
    EncodingOption,
    MappingOption,
    Names,
    OfCells,
    OfTasks,
    PoolOption,
    Scoped,
    WithIntervals,
    declaration,
)

OPERA = "opera"
OPERA_LABEL = {OPERA: "OPERA's published counts"}
SpreadOption = Annotated[
    float | None,
    Number(
        "Spread between plants",
        "The standard deviation between plants, in log odds. By default it is estimated from "
        "several plants, and 0.7 for one.",
        example="0.7 in log odds",
        least=0,
        most=3,
    ),
]
RobustOption = Annotated[
    bool,
    Flag("Robust", "Mix in a vague part, which lets evidence win that conflicts with the prior."),
]


@declaration
class HepRequest(WithIntervals, Scoped, OfCells):
    """A table of HEPs."""

    command: ClassVar[str] = "hep"
    _: KW_ONLY
    by: Annotated[
        Names,
        Text(
            "Split by",
            "Split by an attribute, crew, scenario, source, cognitive_activity, year, quarter or "
            "month. For crews or another identifier, the result also says whether the groups "
            "differ by more than chance.",
            metavar="NAME",
            repeatable=True,
        ),
    ] = None
    pool: PoolOption = False
    detail: Annotated[
        bool, Flag("Kinds of commission apart", "Show WDEV, WDIR and WQTY apart.")
    ] = False
    unrecovered: Annotated[
        bool,
        Flag(
            "Only unrecovered errors",
            "Count only the errors that were not recovered. A blank counts as not recovered.",
        ),
    ] = False
    zero_rule: Annotated[
        str,
        Choice(
            "HEP with no errors",
            "The HEP of a cell with no errors: 1/(3N), 1/(3S), 0.5/(N+1) or 0.",
            choices={
                "third": "1/(3N)",
                "third-successes": "1/(3S)",
                "jeffreys": "0.5/(N+1)",
                "none": "0",
            },
        ),
    ] = "third"
    interval: Annotated[
        str,
        Choice(
            "Kind of interval",
            "auto allows for the crews, records and scenarios that the data has, and clustered "
            "insists on some. jeffreys and exact (Clopper-Pearson) take opportunities as "
            "independent.",
            choices={
                "auto": "For the crews and scenarios",
                "clustered": "Clustered",
                "jeffreys": "Jeffreys",
                "exact": "Clopper-Pearson",
            },
        ),
    ] = "auto"


@declaration
class UpdateRequest(WithIntervals, Scoped, OfCells):
    """Generic HEPs, updated with a plant's evidence."""

    command: ClassVar[str] = "update"
    _: KW_ONLY
    generic: Annotated[
        PathLike,
        File(
            "Generic data",
            "The generic data: opera, another store, or a table of priors.",
            metavar="opera|STORE|FILE",
            built_in=OPERA_LABEL,
        ),
    ] = OPERA
    spread: SpreadOption = None
    robust: RobustOption = False
    plants: Annotated[
        str | None,
        Text(
            "Column of plants",
            "The attribute or identifier that tells the generic store's plants apart; by default "
            "plant.",
            example="plant",
            metavar="NAME",
        ),
    ] = None
    mapping: MappingOption = None
    encoding: EncodingOption = None
    decimal: DecimalOption = None


@declaration
class TrendRequest(WithIntervals, Scoped, OfCells):
    """The change of HEPs with time."""

    command: ClassVar[str] = "trend"
    _: KW_ONLY
    by: Annotated[
        str,
        Choice(
            "By",
            "The periods for which HEPs are given.",
            query="period",
            choices={"year": "Year", "quarter": "Quarter", "month": "Month"},
        ),
    ] = "year"
    pool: PoolOption = False
    split: Annotated[
        str | dt.date | None,
        Text(
            "Before and after",
            "Compare the time from this date on with the time before.",
            example="such as 2025-07-01",
            metavar="DATE",
        ),
    ] = None


@declaration
class TimingRequest(WithIntervals, Scoped, OfTasks):
    """The times of one step, against the time available."""

    command: ClassVar[str] = "timing"
    _: KW_ONLY
    available: Annotated[
        float | str,
        Text(
            "Time available",
            "Such as 10min, or a number in the unit of the times. 15min..25min is an uncertain "
            "time, by its 5% and 95% points.",
            example="such as 10min",
            metavar="TIME",
        ),
    ]
    of: Annotated[
        str | None,
        Text(
            "Column of times",
            "The column of times; by default elapsed, in seconds.",
            example="elapsed",
            blank="elapsed",
            metavar="NAME",
        ),
    ] = None
    cue_step: Annotated[
        str | None,
        Text(
            "Count from step",
            "Count each run's time from this step, or from the cue on which it was due.",
            example="the run's start",
            metavar="ID",
        ),
    ] = None
    model: Annotated[
        str,
        Choice(
            "Distribution",
            "auto is the Kaplan-Meier curve, with several tails beyond it.",
            choices={"auto": "Kaplan-Meier", "lognormal": "Lognormal"},
        ),
    ] = "auto"


@declaration
class RecoveryRequest(WithIntervals, Scoped, OfCells):
    """The chance that an error is not recovered."""

    command: ClassVar[str] = "recovery"
    _: KW_ONLY
    by: Annotated[
        Names,
        Text(
            "Split by",
            "Split by an attribute, crew, scenario, cognitive_activity or year.",
            metavar="NAME",
            repeatable=True,
        ),
    ] = None
    pool: PoolOption = False
    within: Annotated[
        Durations,
        Text(
            "Recovered within",
            "Give the chance that an error is still unrecovered after this long, such as 10min. By "
            "default 1, 5, 15 and 60 minutes, as far as errors were watched.",
            example="such as 10min",
            metavar="TIME",
            repeatable=True,
        ),
    ] = None


@declaration
class DependenceRequest(WithIntervals, Scoped, OfTasks):
    """The chance of an error after an error."""

    command: ClassVar[str] = "dependence"
    _: KW_ONLY
    by: Annotated[
        Names,
        Text(
            "Split by",
            "Split by gap (the time between the two steps), operator (the same or another), crew, "
            "scenario, procedure or source.",
            usual={
                "gap": "Time between the two",
                "operator": "Same or other operator",
                "crew": "Crew",
                "scenario": "Scenario",
                "procedure": "Procedure",
                "source": "Source",
            },
            blank="Nothing",
            metavar="NAME",
            repeatable=True,
        ),
    ] = None
    gap: Annotated[
        Durations,
        Text(
            "Split the gaps at",
            "A time at which to split the gaps, such as 2min; by default their median.",
            example="such as 2min",
            metavar="TIME",
            repeatable=True,
        ),
    ] = None
    order: Annotated[
        str | None,
        Text(
            "Order of the steps",
            "rows, if the file lists each run's steps in order, or a numeric column that does; by "
            "default their times.",
            metavar="rows|NAME",
            usual={"rows": "As in the file"},
            blank="By their times",
        ),
    ] = None
