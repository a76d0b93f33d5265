"""Running every analysis that a report shows, and recording how."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from hurex.files import PathLike, digest
from hurex.names import as_list
from hurex.result import Result
from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.store.selection import Names, Where, conditions
from hurex.warehouse import ActsResult, Warehouse

if TYPE_CHECKING:
    from hurex.hfe.quantify import HfeResult
    from hurex.sparh.calibration.api import CalibrationResult
    from hurex.sparh.simulation.api import SimulationResult
    from hurex.stats.bayes.effects import EffectsResult
    from hurex.stats.bayes.heps import BayesResult
    from hurex.stats.quality import StatusResult
    from hurex.stats.rates import HepResult
    from hurex.stats.regression.models import FitResult


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Study(Result):
    """The results behind a report; `table` is the HEP table."""

    view: ClassVar[str] = "study"
    title: str
    made: dt.datetime
    filters: str
    seed: int
    status: StatusResult
    hep: HepResult
    acts: ActsResult
    fit: FitResult | None
    bayes: BayesResult | None
    effects: EffectsResult | None
    calibration: CalibrationResult | None
    simulations: list[SimulationResult]
    hfe: HfeResult | None
    inputs: dict[str, str]
    """The SHA-256 of each further file that was read."""
    commands: list[str]

    def write(self, path: PathLike) -> None:
        """Saves the report as one self-contained HTML file."""
        self._output("report").write(self, path)


def _words(**options: object) -> str:
    """Options as a shell takes them; double quotes work on Windows too where nothing expands."""
    words = []
    for name, value in options.items():
        for each in value if isinstance(value, list) else [value]:
            if each is not None and each is not False:
                words += [f"--{name}", *([] if each is True else [_quoted(str(each))])]
    return "".join(f" {word}" for word in words)


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w./=:-]+", text):
        return text
    return "'" + text.replace("'", "'\\''") + "'" if re.search('["$`]|![^=]', text) else f'"{text}"'


def conduct(
    store: Warehouse,
    task: Names = None,
    mode: str | None = None,
    *,
    where: Where = None,
    taxonomy: str | None = None,
    title: str | None = None,
    validate: bool = True,
    bayes: bool = False,
    effects: bool = False,
    calibrate: bool | str = False,
    crosswalk: PathLike | None = None,
    hfe: PathLike | None = None,
    profile: PathLike | None = None,
    seed: int = DEFAULT_SEED,
    level: float = DEFAULT_LEVEL,
) -> Study:
    """`calibrate` is True, or a method. The other arguments are those of `hurex report`."""
    from hurex import sparh

    tasks, wheres = as_list(task), ["".join(each) for each in conditions(where)]
    chosen = store.taxonomy(tasks, taxonomy).name
    asked = {"task": tasks, "mode": mode, "where": wheres, "taxonomy": chosen}
    filters = _words(**asked)
    db, seeded = _words(db=store.path), _words(seed=seed, level=level)
    shared: dict[str, Any] = {"where": where, "taxonomy": chosen, "level": level, "seed": seed}
    status, hep = (
        store.status(taxonomy=chosen),
        store.hep(tasks, mode, where=where, taxonomy=chosen, level=level),
    )
    commands = [
        f"hurex status{db}{_words(taxonomy=chosen)}",
        f"hurex hep{db}{filters}{_words(level=level)}",
        f"hurex acts{db}{filters}",
    ]
    # The quick analysis goes first, so that a fault in its file is not found after the sampling.
    events = None
    if hfe:
        events = store.hfe(hfe, profile, **shared)
        options = _words(where=wheres, taxonomy=chosen, profile=profile)
        commands.append(f"hurex hfe {_quoted(str(hfe))}{db}{options}{seeded}")
    calibration, simulations = None, []
    method = calibrate if isinstance(calibrate, str) else "bayes"
    if calibrate:
        calibration = store.calibrate(
            tasks, mode, profile=profile, crosswalk=crosswalk, method=method, **shared
        )
        options = _words(
            method=method, profile=profile, crosswalk=crosswalk, save="calibrated.toml"
        )
        commands.append(f"hurex sparh calibrate{db}{filters}{seeded}{options}")
        for name, sheet in calibration.profile.worksheets.items():
            if sheet.contexts is not None:
                simulations.append(
                    sparh.simulate(
                        calibration.profile,
                        worksheet=name,
                        contexts=True,
                        compare=True,
                        seed=seed,
                        level=level,
                    )
                )
                options = _words(
                    profile="calibrated.toml", worksheet=name, contexts=True, compare=True
                )
                commands.append(f"hurex sparh simulate{options}{seeded}")
    fit = None
    if len(status.tables["attributes"]):
        fit = store.fit(tasks, mode, validate=validate, resamples=0, **shared)
        commands.append(f"hurex fit{db}{filters}{seeded}" + " --validate --resamples 0" * validate)
    commands += [f"hurex bayes{db}{filters}{seeded}"] * bayes
    commands += [f"hurex bayes --effects{db}{filters}{seeded}"] * effects
    extras = _words(
        title=title,
        bayes=bayes,
        effects=effects,
        calibrate=bool(calibrate),
        method=bool(calibrate) and method,
    )
    extras += _words(crosswalk=crosswalk, hfe=hfe, profile=profile) + " --no-validate" * (
        not validate
    )
    files = [Path(each) for each in (hfe, profile, crosswalk) if each]
    parts = [status, hep, events, calibration]
    return Study(
        table=hep.table,
        synthetic=any(part.synthetic for part in parts if part),
        title=title or "Human reliability study",
        made=dt.datetime.now(dt.UTC),
        filters=_words(task=tasks, mode=mode, where=wheres).strip(),
        seed=seed,
        status=status,
        hep=hep,
        acts=store.acts(tasks, mode, where=where, taxonomy=chosen),
        fit=fit,
        bayes=store.bayes(tasks, mode, **shared) if bayes else None,
        effects=store.effects(tasks, mode, **shared) if effects else None,
        calibration=calibration,
        simulations=simulations,
        hfe=events,
        inputs={
            str(file): digest(file)
            for path in files
            for file in (sorted(path.iterdir()) if path.is_dir() else [path])
            if file.is_file()
        },
        commands=[f"hurex report -o study.html{db}{filters}{seeded}{extras}", *commands],
    )
