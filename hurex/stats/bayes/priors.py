"""The priors, with their reasons. Spreads are on the logit scale, where 0.7 is a factor of 2."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace

from hurex.errors import UsageError
from hurex.names import pick
from hurex.notices import Notice, doubt

# `model` and the graph both take these from here.
CELL_FACTOR_SD = 0.5
"""In logs, the spread of a cell's factor on the crews' effects: 90% are within 2.3 times of 1."""
EFFECT_DF = 3
"""The degrees of freedom of Student's t on the log odds ratios."""
_UNEXPECTED = 1.96
"""A half-normal exceeds so many times its scale with a chance of 5%."""


@dataclass(frozen=True)
class Priors:
    """The priors of the hierarchical model, each of which a user can change."""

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
    """Half-normal scale of s, in a multiplier's spread `multiplier_sd` + s max(1, |its log|)."""

    def changed(self, changes: Mapping[str, object] | None) -> Priors:
        """These priors with a user's changes. Raises `UsageError` for a bad name or value."""
        values = {}
        for text, value in (changes or {}).items():
            name = pick(text, asdict(self), "prior")
            limit = 1 if name == "centre" else 20
            try:
                values[name] = float(str(value))
            except ValueError:
                values[name] = math.nan
            if not 0 < values[name] < limit:
                raise UsageError(f"The prior {name} must be a number above 0 and below {limit}.")
        return replace(self, **values)

    def changes(self) -> dict[str, str]:
        """The priors that differ from their defaults, as a user would type them."""
        usual = asdict(Priors())
        return {name: f"{value:g}" for name, value in asdict(self).items() if value != usual[name]}

    def conflicts(self, spreads: Mapping[str, float]) -> Iterator[Notice]:
        """A doubt for each estimated spread beyond the 95% point of its half-normal prior.

        `spreads` has posterior medians, by names such as "crew" for the prior `crew_sd`.
        """
        for name, spread in spreads.items():
            scale = getattr(self, f"{name}_sd")
            if spread > _UNEXPECTED * scale:
                yield doubt(
                    "spread_conflicts_with_prior",
                    "The data conflicts with the prior {prior}: that spread is about {spread:.1f} "
                    "in log odds, against a scale of {scale:g}. The prior holds it back, so "
                    "figures may be too low and intervals too narrow. Compare with "
                    "{option.prior:{prior}={wider_scale}}.",
                    prior=f"{name}_sd",
                    spread=spread,
                    scale=scale,
                    wider_scale=f"{spread:.2g}",
                )

    def alternatives(self) -> dict[str, Priors]:
        """The four sets of priors of the sensitivity check: narrow, wide, low and high.

        Narrow and wide halve and double every spread. Low and high move the centre's odds tenfold.
        """
        spreads = {name: value for name, value in asdict(self).items() if name != "centre"}
        odds = self.centre / (1 - self.centre)
        return {
            "narrow": replace(self, **{name: value / 2 for name, value in spreads.items()}),
            "wide": replace(self, **{name: value * 2 for name, value in spreads.items()}),
            "low": replace(self, centre=odds / (10 + odds)),
            "high": replace(self, centre=odds / (0.1 + odds)),
        }
