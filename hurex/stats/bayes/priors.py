"""The priors, with their reasons. Spreads are on the logit scale, where 0.7 is a factor of 2."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

from hurex.errors import UsageError
from hurex.names import pick

# `model` and the graph both take these from here.
CELL_FACTOR_SD = 0.5
"""Of a log factor: crews may differ 2.3 times more, or less, than in a typical cell (90%)."""
EFFECT_DF = 3
"""Of Student's t on the log odds ratios."""
_UNEXPECTED = 1.96
"""A half-normal exceeds so many times its scale with a chance of 5%."""


@dataclass(frozen=True)
class Priors:
    centre: float = 0.003
    """Median HEP of a mode: midway, in logs, between SPAR-H's nominal 1E-3 and 1E-2."""
    centre_sd: float = 1.5
    """Gives that median a 90% range of 2.5E-4 to 3.4E-2."""
    activity_sd: float = 1.0
    """Half-normal scale of the spread between activities; SPAR-H's two differ tenfold."""
    task_sd: float = 1.5
    """The same between task types; leaves room for HEPs a hundred times apart."""
    crew_sd: float = 0.5
    """Crews share a licence and a training, so a factor of 3 between them is already large."""
    record_sd: float = 0.5
    """The same between runs, or between the contexts of a counts table."""
    effect_sd: float = 0.5
    """Half-normal scale of the Student-t(3) on log odds ratios: most are small, a few are not."""
    multiplier_sd: float = 1.0
    """Around a published SPAR-H multiplier: a factor of 5 either way, or about one level."""
    crew_cell_sd: float = 0.5
    """The spread of one crew between cells: a crew that is good at one task is not good at all."""
    effect_task_sd: float = 0.3
    """The spread of one log odds ratio between task types: seldom beyond a factor of 2."""
    scenario_sd: float = 0.7
    """Between scenarios, which are written to differ: one may well be three times as hard."""
    scenario_cell_sd: float = 0.7
    """The spread of one scenario between cells: each has its own hard steps."""
    step_sd: float = 0.7
    """Between the named steps of one task type, beyond what their attributes explain."""
    misfit_sd: float = 0.7
    """Of what the data adds to `multiplier_sd`, times `Covariates.misfit_scale`."""

    def changed(self, changes: Mapping[str, object] | None) -> Priors:
        values = {}
        for text, given in (changes or {}).items():
            name = pick(text, asdict(self), "prior")
            most = 1 if name == "centre" else 20
            try:
                values[name] = float(str(given))
            except ValueError:
                values[name] = math.nan
            if not 0 < values[name] < most:
                raise UsageError(f"The prior {name} must be a number above 0 and below {most}.")
        return replace(self, **values)

    def conflicts(self, spreads: Mapping[str, float]) -> list[str]:
        """A notice for each estimated spread, such as "crew", that its prior holds back."""
        return [
            f"The data conflicts with the prior {name}_sd: that spread is about {spread:.1f} in "
            f"log odds, against a scale of {scale:g}. The prior holds it back, so figures may be "
            f"too low and intervals too narrow. Compare with --prior {name}_sd={spread:.2g}."
            for name, spread in spreads.items()
            if spread > _UNEXPECTED * (scale := getattr(self, f"{name}_sd"))
        ]

    def alternatives(self) -> dict[str, Priors]:
        """What a sceptical reviewer might have chosen."""
        spreads = {name: value for name, value in asdict(self).items() if name != "centre"}
        odds = self.centre / (1 - self.centre)
        return {
            "narrow": replace(self, **{name: value / 2 for name, value in spreads.items()}),
            "wide": replace(self, **{name: value * 2 for name, value in spreads.items()}),
            "low": replace(self, centre=odds / (10 + odds)),
            "high": replace(self, centre=odds / (0.1 + odds)),
        }
