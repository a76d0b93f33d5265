"""Requests for regressions and Bayesian models."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, ClassVar

from hurex.options import Choice, Flag, Number, Pairs, Request, Text
from hurex.requests.shared import (
    Names,
    OfCells,
    Sampled,
    Scoped,
    Seeded,
    Validated,
    WithIntervals,
    declaration,
)


@declaration
class WithCandidates(Request):
    """Which attributes a model may use."""

    _: KW_ONLY
    psf: Annotated[
        Names,
        Text(
            "Try only these conditions",
            "An attribute to try; by default all that are not free text.",
            metavar="NAME",
            repeatable=True,
        ),
    ] = None
    exclude: Annotated[
        Names, Text("Never try", "An attribute never to try.", metavar="NAME", repeatable=True)
    ] = None
    reference: Annotated[
        Mapping[str, str] | None,
        Pairs(
            "Reference levels",
            "For an attribute, the level that its odds ratios compare with.",
            example="attribute=level",
        ),
    ] = None
    predict: Annotated[
        Mapping[str, object] | None,
        Pairs(
            "Predict for",
            "A context in which to give the HEP, such as confusing_statement=yes.",
            example="attribute=level",
        ),
    ] = None


@declaration
class FitRequest(WithIntervals, Scoped, Seeded, Validated, WithCandidates, OfCells):
    """A stepwise logistic regression for each cell."""

    command: ClassVar[str] = "fit"
    _: KW_ONLY
    force: Annotated[
        Names,
        Text(
            "Always keep", "An attribute that every model keeps.", metavar="NAME", repeatable=True
        ),
    ] = None
    nest: Annotated[
        Names,
        Text(
            "Nest",
            "A pair such as simulation_mode/contingency_action, to try the second in the first.",
            example="outer/inner",
            metavar="OUTER/INNER",
            repeatable=True,
        ),
    ] = None
    criterion: Annotated[
        str,
        Choice(
            "Criterion",
            "The information criterion of the stepwise search.",
            choices={"bic": "BIC", "aic": "AIC"},
        ),
    ] = "bic"
    missing: Annotated[
        str,
        Choice(
            "Blanks",
            "level makes blanks a level of their own, and drop keeps complete cases only.",
            choices={"level": "A level of their own", "drop": "Complete cases only"},
        ),
    ] = "level"
    estimator: Annotated[
        str,
        Choice(
            "Estimator",
            "auto is Firth's for a separated model, and maximum likelihood for the rest.",
            choices={"auto": "Firth if separated", "ml": "Maximum likelihood", "firth": "Firth"},
        ),
    ] = "auto"
    cluster: Annotated[
        str | None,
        Text(
            "Clusters",
            "What intervals allow for, beside scenarios. auto is crews, or records where there are "
            "too few.",
            usual={
                "auto": "Crews, or else runs",
                "crew": "Crews",
                "record": "Runs",
                "none": "None",
            },
            metavar="[auto|crew|record|none]",
        ),
    ] = "auto"
    trace: Annotated[bool, Flag("Show the search", "Give the steps of the search.")] = False
    resamples: Annotated[
        int,
        Number(
            "Resamples",
            "How often validation repeats the search, to see which terms are stable.",
            whole=True,
            least=0,
        ),
    ] = 50


@declaration
class BayesRequest(WithIntervals, Scoped, Sampled, OfCells):
    """Bayesian HEPs, pooled over task types."""

    command: ClassVar[str] = "bayes"
    _: KW_ONLY
    typical_crew: Annotated[
        bool, Flag("Typical crew", "Give HEPs for the median crew, not the average over crews.")
    ] = False
    sensitivity: Annotated[
        bool, Flag("Sensitivity to the priors", "Run again under four other priors.")
    ] = False


@declaration
class EffectsRequest(Validated, WithCandidates, BayesRequest):
    """Bayesian odds ratios for all attributes at once."""

    command: ClassVar[str] = "bayes --effects"
