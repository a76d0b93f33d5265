"""Requests that put data into a store, or show what it holds."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Annotated, ClassVar, TypeAlias, Union

from hurex.files import PathLike
from hurex.options import Choice, File, Flag, Number, PythonOnly, Request, Text
from hurex.requests.shared import (
    DecimalOption,
    EncodingOption,
    MappingOption,
    Names,
    OfCells,
    TaxonomyOption,
    WithIntervals,
    declaration,
)

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = Union[PathLike, "pd.DataFrame"]
DEFAULT_PASSES, MOST_PASSES = 4, 100

SyntheticOption = Annotated[bool, Flag("The data is synthetic", "Mark the data as generated.")]
DatesOption = Annotated[
    str | None,
    Choice(
        "Dates",
        "The order of day, month and year, if the file does not settle it.",
        choices={"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"},
        blank="Detect",
    ),
]


class LoadRequest(Request):
    """What to load, and how to read it.

    A dataclass cannot take `*sources`, so this request declares its options as arguments.
    """

    command = "load"

    def __init__(
        self,
        *sources: Annotated[
            Source | Iterable[Source],
            File(
                "Files",
                "Files or folders, whose names may hold * and ?. A dump, or the app's backup, is "
                "restored.",
                python="Also data frames, and lists.",
                metavar="PATH...",
                query="file",
                argument=True,
                folder=True,
            ),
        ],
        mapping: MappingOption = None,
        name: Annotated[
            str | None, Text("Name in the store", "The source's name, if not the file's.")
        ] = None,
        synthetic: SyntheticOption = False,
        replace: Annotated[
            bool,
            Flag("Replace the earlier version", "Swap out the earlier version of each source."),
        ] = False,
        dry_run: Annotated[bool, Flag("Check", "Check and report, but write nothing.")] = False,
        sheet: Annotated[
            str | None, Text("Sheet", "The sheet of a workbook to read.", metavar="NAME")
        ] = None,
        encoding: EncodingOption = None,
        decimal: DecimalOption = None,
        dates: DatesOption = None,
    ) -> None:
        self.sources, self.mapping, self.name = sources, mapping, name
        self.synthetic, self.replace, self.dry_run = synthetic, replace, dry_run
        self.sheet, self.encoding, self.decimal, self.dates = sheet, encoding, decimal, dates
        self.__post_init__()


class CaptureRequest(Request):
    """The steps and action logs to match. As in `LoadRequest`, its options are arguments."""

    command = "capture"

    def __init__(
        self,
        steps: Annotated[
            Source, File("Steps", "The table of steps.", python="Or a data frame.", argument=True)
        ],
        *actions: Annotated[
            Source | Iterable[Source],
            File(
                "Action logs",
                "The logs, as files or folders. A file with no column record is the run that it "
                "is named after. With none, the result is a checklist.",
                python="Also data frames, and lists.",
                metavar="[ACTIONS]...",
                argument=True,
                folder=True,
            ),
        ],
        runs: Annotated[
            Source | None,
            File(
                "Table of runs",
                "The table of runs. By default they are the log's, with the columns that do not "
                "change within a run.",
            ),
        ] = None,
        mapping: MappingOption = None,
        record: Annotated[
            Names,
            Text(
                "Only these runs",
                "A run to capture; by default all.",
                metavar="ID",
                repeatable=True,
            ),
        ] = None,
        synthetic: SyntheticOption = False,
        encoding: EncodingOption = None,
        decimal: DecimalOption = None,
        dates: DatesOption = None,
        passes: Annotated[
            int,
            Number(
                "Passes of a loop",
                "How many passes to offer for a loop that no log shows.",
                whole=True,
                least=1,
                most=MOST_PASSES,
            ),
        ] = DEFAULT_PASSES,
        progress: Annotated[
            Callable[[str, float | None], None] | None,
            PythonOnly("", "Called with what is under way and, when known, the fraction done."),
        ] = None,
    ) -> None:
        self.steps, self.actions, self.runs, self.record = steps, actions, runs, record
        self.mapping, self.synthetic, self.passes = mapping, synthetic, passes
        self.encoding, self.decimal, self.dates, self.progress = encoding, decimal, dates, progress
        self.__post_init__()


@declaration
class AgreeRequest(WithIntervals):
    """Two observers' files to compare."""

    command: ClassVar[str] = "agree"
    first: Annotated[
        Source,
        File(
            "First observer",
            "One observer's review or log. It needs record and task_id, and must be fit to load.",
            python="Or a data frame.",
            argument=True,
        ),
    ]
    second: Annotated[Source, File("Second observer", "The other's.", argument=True)]
    _: KW_ONLY
    mapping: MappingOption = None


@declaration
class SourcesRequest(Request):
    """A list of what is loaded, which has no options."""

    command: ClassVar[str] = "sources"


@declaration
class UnloadRequest(Request):
    """The source to remove."""

    command: ClassVar[str] = "unload"
    source: Annotated[
        str, Text("Source", "Its name or its file, as the list of sources has it.", argument=True)
    ]


@declaration
class StatusRequest(Request):
    """A summary of the store and the quality of its data."""

    command: ClassVar[str] = "status"
    _: KW_ONLY
    taxonomy: TaxonomyOption = None


@declaration
class DumpRequest(Request):
    """A backup, or an anonymous copy."""

    command: ClassVar[str] = "dump"
    folder: Annotated[
        PathLike, Text("Folder", "A new or empty folder.", metavar="DIR", argument=True)
    ]
    format: Annotated[
        str,
        Choice("Format", "The format of its tables.", choices={"csv": "CSV", "parquet": "Parquet"}),
    ] = "csv"
    _: KW_ONLY
    anonymous: Annotated[
        bool,
        Flag(
            "Anonymous",
            "For sharing: keep only the counts, task types, flags and the catalogue's attributes, "
            "with new names for all identifiers. HEPs and intervals stay the same.",
        ),
    ] = False
    keep: Annotated[
        Names,
        Text(
            "Keep",
            "A further column that an anonymous dump keeps as it is.",
            metavar="NAME",
            repeatable=True,
        ),
    ] = None


@declaration
class ActsRequest(OfCells):
    """The unsafe acts of some cells."""

    command: ClassVar[str] = "acts"


@declaration
class DebriefRequest(Request):
    """The run to debrief."""

    command: ClassVar[str] = "debrief"
    record: Annotated[str, Text("Run", "The run's id.", argument=True)]
    _: KW_ONLY
    taxonomy: TaxonomyOption = None
