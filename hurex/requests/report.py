"""The request for a report, which runs several analyses on one selection."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, ClassVar

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.messages import Message
from hurex.options import Choice, File, Flag, Pairs, PythonOnly, Request, Text, declared
from hurex.requests.events import HIGHER, ErrorFactorOption, OfModel, WithModel
from hurex.requests.rates import OPERA_LABEL, RobustOption, SpreadOption
from hurex.requests.shared import (
    CALIBRATION_METHODS,
    CrosswalkOption,
    OfCells,
    Scoped,
    Seeded,
    WithIntervals,
    declaration,
)


@declaration
class StudyRequest(WithIntervals, Scoped, Seeded, WithModel, OfCells):
    """The analyses of a report. Each gets the options that it shares with this request."""

    command: ClassVar[str] = "report"
    unused_without: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "crosswalk": ("calibrate",),
        "method": ("calibrate",),
        "profile": ("calibrate", "hfe"),
        "adjust": ("hfe",),
        "floor": ("hfe",),
        "spread": ("update",),
        "robust": ("update",),
    }
    _: KW_ONLY
    title: Annotated[
        str | None, Text("Title", "The report's title.", example="Human reliability study")
    ] = None
    validate: Annotated[
        bool, Flag("Validation of the PSF models", "Cross-validate the PSF models.")
    ] = True
    update: Annotated[
        bool | PathLike,
        Flag(
            "Generic HEPs, updated with this plant's evidence",
            "Add generic HEPs, updated with this plant's evidence.",
            python="True, or the generic data.",
        ),
    ] = False
    generic: Annotated[
        PathLike | None,
        File(
            "Generic data",
            "The generic data for that: opera, which is the default, another store, or a table of "
            "priors.",
            metavar="opera|STORE|FILE",
            built_in=OPERA_LABEL,
            blank="The usual",
        ),
    ] = None
    spread: SpreadOption = None
    robust: RobustOption = False
    trend: Annotated[
        bool, Flag("Change over time", "Add the pooled HEPs by year, and each cell's trend.")
    ] = False
    timing: Annotated[
        Mapping[str, float | str] | None,
        Pairs(
            "Time available for steps",
            "Add a step's times, against the time available, such as 4.2=10min.",
            example="such as 4.2=10min",
            metavar="STEP=TIME",
        ),
    ] = None
    plan: Annotated[
        bool | float,
        Flag(
            "What to observe next", "Add what to observe next.", python="True, or an error factor."
        ),
    ] = False
    error_factor: ErrorFactorOption = None
    bayes: Annotated[bool, Flag("Bayesian HEPs", "Add Bayesian HEPs.")] = False
    effects: Annotated[bool, Flag("Bayesian PSF effects", "Add Bayesian PSF effects.")] = False
    calibrate: Annotated[
        bool | str,
        Flag(
            "SPAR-H calibration",
            "Add a SPAR-H calibration, with simulations.",
            python="True, or its method.",
        ),
    ] = False
    method: Annotated[
        str,
        Choice(
            "Method of calibration",
            "The method of that calibration. firth is quick, and has no priors.",
            query="calibration",
            choices=CALIBRATION_METHODS,
        ),
    ] = "bayes"
    crosswalk: CrosswalkOption = None

    def __post_init__(self) -> None:
        self._take_details_from_switches()
        super().__post_init__()
        # `hfe` is a task analysis, `use` is `HIGHER` by default, and `psa` is a PSA model.
        if self.use != HIGHER and not self.hfe:
            raise UsageError(
                Message("{option.use} chooses among the HEPs of a task analysis. Add {option.hfe}.")
            )
        given_for_model = self.given().keys() & {*declared(OfModel), "psa_method"}
        also_for_analysis = {"joint_floor"} if self.hfe else set()
        if not self.psa and given_for_model - also_for_analysis:
            raise UsageError(Message("Those options are for a model. Name it with {option.psa}."))

    def _take_details_from_switches(self) -> None:
        """Turns `plan=2` into `plan=True, error_factor=2`, and likewise for the other switches.

        Giving `generic` or `error_factor` by itself turns its switch on.
        """
        details = {"update": "generic", "plan": "error_factor", "calibrate": "method"}
        for switch, detail in details.items():
            value = getattr(self, switch)
            if value and value is not True:
                self._set(detail, value)
            self._set(switch, bool(value))
        self._set("update", self.update or bool(self.generic))
        self._set("plan", self.plan or self.error_factor is not None)


@declaration
class _Written(Request):
    """A base of its own, so that the file comes first in a Python call."""

    path: Annotated[PathLike, PythonOnly("", "The file to write.")]


@declaration
class ReportRequest(StudyRequest, _Written):
    """A study, and the file that its report goes to."""
