"""Options that several analyses take. A request gets a group of them by deriving from its class."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Protocol, TypeVar, dataclass_transform

from hurex.files import PathLike
from hurex.options import (
    Choice,
    CountOrName,
    Coverage,
    File,
    Flag,
    Number,
    Pairs,
    Request,
    Text,
)

DEFAULT_DRAWS, MOST_DRAWS = 1_500, 100_000_000
DEFAULT_FOLDS = 10
DEFAULT_LEVEL = 0.9
DEFAULT_SEED = 2016
GUIDED, STATED = "guided", "stated"
"""The samplers: a change of variables that mixes well, or the model just as it is written."""

Names = str | Iterable[str] | None
Where = str | Iterable[str] | Mapping[str, object] | None
Durations = float | str | Iterable[float | str] | None


class LoadedProfile(Protocol):
    """A `hurex.sparh.Profile`, which cannot be imported without numeric libraries."""

    def save(self, path: PathLike) -> None:
        """Writes the profile to a file."""


ProfileLike = LoadedProfile | PathLike | None
Instance = TypeVar("Instance")


@dataclass_transform(frozen_default=True, eq_default=False)
def declaration(cls: type[Instance]) -> type[Instance]:
    """Marks a request, or a group of options. Fields before `KW_ONLY` can be passed by place."""
    return dataclass(frozen=True, eq=False)(cls)


TaxonomyOption = Annotated[
    str | None, Text("Taxonomy", "Which taxonomy, if the store has several.", metavar="NAME")
]
ProfileOption = Annotated[
    ProfileLike,
    File(
        "Profile",
        "A SPAR-H profile; by default the published one.",
        python="A `Profile`, or its file.",
        blank="Published SPAR-H",
    ),
]
MappingOption = Annotated[
    PathLike | None,
    File(
        "Mapping",
        "A mapping file (.toml), or the built-in sacada.",
        flag="map",
        query="map",
        metavar="FILE",
        built_in={"sacada": "sacada"},
    ),
]
EncodingOption = Annotated[
    str | None,
    Text(
        "Encoding",
        "The encoding of a text file, such as cp949, if the guess is wrong.",
        example="such as cp949",
        metavar="NAME",
    ),
]
DecimalOption = Annotated[
    str | None,
    Choice(
        "Decimal mark",
        "The decimal mark, if the file does not settle it.",
        choices={".": "Point", ",": "Comma"},
        blank="Detect",
    ),
]
PoolOption = Annotated[bool, Flag("Pool the task types", "Add the task types together.")]
CrosswalkOption = Annotated[
    PathLike | None,
    File(
        "Your own rules",
        "A file of rules from attributes to SPAR-H levels; by default the one shipped for the "
        "taxonomy.",
        blank="The shipped rules",
    ),
]
CALIBRATION_METHODS = {"bayes": "Bayesian", "firth": "Quick (Firth)"}


@declaration
class Filtered(Request):
    """Which of a store's rows count."""

    _: KW_ONLY
    where: Annotated[
        Where,
        Text(
            "Filters",
            "Keep the rows that match NAME=VALUE; also != and, for numbers and dates, < <= > >=. "
            "Values for one name are alternatives, and different names must all hold.",
            python='Text, a list, or a dict such as {"crew": ["A", "B"]}.',
            metavar="NAME=VALUE",
            repeatable=True,
        ),
    ] = None
    taxonomy: TaxonomyOption = None


@declaration
class OfTasks(Filtered):
    """Which rows count, also by task type."""

    task: Annotated[
        Names, Text("Task type", "A task type; by default all.", metavar="NAME", repeatable=True)
    ] = None


@declaration
class OfCells(OfTasks):
    """Which rows count, also by cell: a task type with an error mode."""

    mode: Annotated[
        str | None,
        Text(
            "Error mode",
            "EOO, EOC or ANY, and for counts also a kind of EOC. By default, those that the data "
            "tells apart; a calibration takes any error.",
            metavar="MODE",
            usual={"EOO": "Omission (EOO)", "EOC": "Commission (EOC)", "ANY": "Either (ANY)"},
            blank="Each apart",
        ),
    ] = None


@declaration
class Scoped(Request):
    """What a figure is about."""

    _: KW_ONLY
    fixed: Annotated[
        str | None,
        Choice(
            "Figures hold for",
            "Give figures for the observed scenarios alone, and not for a new one.",
            choices={"scenario": "The observed scenarios"},
            blank="A new scenario",
        ),
    ] = None


@declaration
class WithIntervals(Request):
    """The option of a result with intervals."""

    _: KW_ONLY
    level: Annotated[float, Coverage("Interval", "Coverage of the intervals.")] = DEFAULT_LEVEL


@declaration
class Seeded(Request):
    """The option of a result that uses random numbers."""

    _: KW_ONLY
    seed: Annotated[
        int,
        Number(
            "Seed",
            "The seed of the random numbers. The same seed gives the same result.",
            whole=True,
            least=0,
            most=2**32 - 1,
        ),
    ] = DEFAULT_SEED


@declaration
class Sampled(Seeded):
    """The options of a model that PyMC samples."""

    _: KW_ONLY
    prior: Annotated[
        Mapping[str, object] | None,
        Pairs("Priors", "Changes to the priors, such as task_sd=1.", example="such as task_sd=1"),
    ] = None
    check: Annotated[bool, Flag("Predictive check", "Add a posterior predictive check.")] = False
    draws: Annotated[
        int,
        Number(
            "Draws", "The draws for each of the four chains.", whole=True, least=10, most=MOST_DRAWS
        ),
    ] = DEFAULT_DRAWS
    sampler: Annotated[
        str,
        Choice(
            "Sampler",
            "stated samples the model just as it is written, for an audit. It is much slower.",
            choices={GUIDED: "Guided", STATED: "As stated, for an audit"},
        ),
    ] = GUIDED


@declaration
class Validated(Request):
    """The options of a model that can be cross-validated."""

    _: KW_ONLY
    validate: Annotated[
        bool, Flag("Validate", "Score predictions on held-out scenarios, crews, runs or contexts.")
    ] = False
    folds: Annotated[
        int | str | None,
        CountOrName(
            "Folds",
            "How many folds validation uses, or the attribute that assigns them. By default 10; "
            "a stepwise regression has one for each of up to 20 scenarios or crews.",
            metavar="N|NAME",
        ),
    ] = None


@declaration
class Adjusted(Request):
    """The option of the SPAR-H formula."""

    _: KW_ONLY
    adjust: Annotated[
        str,
        Choice(
            "Adjustment formula",
            "When SPAR-H's adjustment formula applies. auto is at three or more multipliers "
            "above 1.",
            choices={"auto": "At three negative PSFs", "always": "Always", "never": "Never"},
        ),
    ] = "auto"


@declaration
class Floored(Adjusted):
    """The options for the total of a SPAR-H worksheet."""

    _: KW_ONLY
    floor: Annotated[
        bool, Flag("Apply the profile's floor", "Raise a total to the profile's floor.")
    ] = True
