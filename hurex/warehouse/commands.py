"""The command lines that repeat a study, for the report's reader."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hurex.files import PathLike

OF_EVENTS = ("use", "joint_floor")


def given(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Without those that were left out. A floor of 0 is given: it switches the analysis's off."""
    return {n: value for n, value in (options or {}).items() if value not in (None, "", (), [])}


def model_flags(options: Mapping[str, Any]) -> dict[str, Any]:
    """As `report` and `plan` name them. Their --method is not the model's."""
    return {"psa_method" if name == "method" else name: value for name, value in options.items()}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Those of `hurex report`. `method` is that of the calibration, and None without one."""

    db: Path
    tasks: list[str]
    mode: str | None
    where: list[str]
    taxonomy: str
    title: str | None
    validate: bool
    bayes: bool
    effects: bool
    method: str | None
    crosswalk: PathLike | None
    hfe: PathLike | None
    profile: PathLike | None
    seed: int
    level: float
    generic: PathLike | None
    spread: float | None
    robust: bool
    trend: bool
    timing: dict[str, float | str]
    fixed: str | None = None
    psa: PathLike | None = None
    psa_options: Mapping[str, Any] = field(default_factory=dict)
    plan: bool | float = False

    @property
    def error_factor(self) -> float | None:
        return None if isinstance(self.plan, bool) else self.plan

    @property
    def for_events(self) -> dict[str, Any]:
        """Those of `psa_options` that also bear on the task analysis by itself."""
        return {name: self.psa_options[name] for name in OF_EVENTS if name in self.psa_options}

    @property
    def for_the_model(self) -> dict[str, Any]:
        """Those that `hurex.psa.analyse` takes."""
        return {name: value for name, value in self.psa_options.items() if name != "use"}

    def filters(self) -> str:
        return shell_words(task=self.tasks, mode=self.mode, where=self.where)


def command_lines(
    asked: Options,
    *,
    fitted: bool,
    simulated: Iterable[str],
    recovery: bool = False,
    dependence: bool = False,
    ranked: bool = False,
) -> list[str]:
    """The report's own command, then one for each part. `simulated` names worksheets."""
    db, fixed = shell_words(db=asked.db), shell_words(fixed=asked.fixed)
    seeded = shell_words(seed=asked.seed, level=asked.level) + fixed
    chosen = db + asked.filters() + shell_words(taxonomy=asked.taxonomy)
    parts = shell_words(
        title=asked.title,
        bayes=asked.bayes,
        effects=asked.effects,
        calibrate=bool(asked.method),
        method=asked.method,
        crosswalk=asked.crosswalk,
        hfe=asked.hfe,
        profile=asked.profile,
        no_validate=not asked.validate,
        update=bool(asked.generic),
        trend=asked.trend,
        timing=[f"{step}={time}" for step, time in asked.timing.items()],
        psa=asked.psa,
        **model_flags(asked.psa_options),
        plan=asked.plan is not False,
        error_factor=asked.error_factor,
    )
    level, generic = (
        shell_words(level=asked.level) + fixed,
        shell_words(generic=asked.generic, spread=asked.spread, robust=asked.robust),
    )
    lines = [
        f"hurex report -o study.html{chosen}{seeded}{parts}{generic}",
        f"hurex status{db}{shell_words(taxonomy=asked.taxonomy)}",
        f"hurex hep{chosen}{level}",
        f"hurex acts{chosen}",
    ]
    if recovery:
        lines += [f"hurex recovery{chosen}{level}{pool}" for pool in (" --pool", "")]
    if dependence:
        own = shell_words(task=asked.tasks, where=asked.where, taxonomy=asked.taxonomy)
        lines.append(f"hurex dependence{db}{own}{level}")
    if asked.generic:
        lines.append(f"hurex update{chosen}{level}{generic}")
    if asked.trend:
        lines += [f"hurex trend{chosen}{level}{pool}" for pool in (" --pool", "")]
    for step, time in asked.timing.items():
        own = shell_words(
            where=[*asked.where, f"step={step}"], available=time, taxonomy=asked.taxonomy
        )
        lines.append(f"hurex timing{db}{own}{level}")
    if asked.hfe:
        own = shell_words(where=asked.where, taxonomy=asked.taxonomy, profile=asked.profile)
        own += shell_words(**asked.for_events)
        lines.append(f"hurex hfe {shell_word(str(asked.hfe))}{db}{own}{seeded}")
    if asked.psa:
        own = shell_words(**asked.psa_options, hfe=asked.hfe)
        if asked.hfe:
            own += db + shell_words(where=asked.where, taxonomy=asked.taxonomy)
            own += shell_words(profile=asked.profile) + fixed
        lines.append(f"hurex psa {shell_word(str(asked.psa))}{own}{seeded.removesuffix(fixed)}")
    if asked.plan is not False:
        own = shell_words(error_factor=asked.error_factor, seed=asked.seed) + fixed
        if ranked:
            own += shell_words(psa=asked.psa, hfe=asked.hfe, profile=asked.profile)
            own += shell_words(**model_flags(asked.psa_options))
        lines.append(f"hurex plan{chosen}{own}")
    if asked.method:
        own = shell_words(method=asked.method, profile=asked.profile, crosswalk=asked.crosswalk)
        lines.append(f"hurex sparh calibrate{chosen}{seeded}{own} --save calibrated.toml")
    for name in simulated:
        own = shell_words(profile="calibrated.toml", worksheet=name, contexts=True, compare=True)
        lines.append(f"hurex sparh simulate{own}{seeded.removesuffix(fixed)}")
    if fitted:
        own = " --validate --resamples 0" if asked.validate else ""
        lines.append(f"hurex fit{chosen}{seeded}{own}")
    if asked.bayes:
        lines.append(f"hurex bayes{chosen}{seeded}")
    if asked.effects:
        lines.append(f"hurex bayes --effects{chosen}{seeded}")
    return lines


def shell_words(**options: object) -> str:
    """Options as a shell takes them; double quotes work on Windows too where nothing expands."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        for each in value if isinstance(value, list | tuple) else [value]:
            if each is True:
                words.append(flag)
            elif each is not None and each is not False:
                words += [flag, shell_word(str(each))]
    return "".join(f" {word}" for word in words)


def shell_word(text: str) -> str:
    if re.fullmatch(r"[\w./=:-]+", text):
        return text
    return "'" + text.replace("'", "'\\''") + "'" if re.search('["$`]|![^=]', text) else f'"{text}"'
