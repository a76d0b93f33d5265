"""A table of generic priors, which are used as given."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from hurex.distributions import Beta
from hurex.errors import DataError, Problem, UsageError
from hurex.ingest import mapping as mappings
from hurex.names import key, pick, quote
from hurex.notices import note, routine
from hurex.sparh.formula import noninformative_beta
from hurex.stats.updating import densities
from hurex.stats.updating.api import GenericPriors
from hurex.stats.updating.densities import Density
from hurex.tables.numbers import read_numbers
from hurex.tables.reader import read_table
from hurex.taxonomy import Taxonomy, outcomes

_REQUIRED = ("task_type", "error_mode", "distribution")
_NUMBERS = ("alpha", "beta", "mean", "error_factor")
_ALLOWED = (*_REQUIRED, *_NUMBERS, "note")


def read_priors(path: Path, rules: mappings.Mapping, taxonomy: Taxonomy) -> GenericPriors:
    """Reads a row for each task type and mode, with a beta, lognormal or constrained noninformative
    prior.
    """
    renamed = {key(new): old for new, old in rules.columns.items()}
    headers = [renamed.get(key(name), name) for name in _ALLOWED]
    constants = set(map(key, rules.constants))
    required = [
        old for name, old in zip(_REQUIRED, headers, strict=False) if key(name) not in constants
    ]
    table = read_table(path, required, headers, options=rules.read_options)
    table = mappings.add_constants(rules, mappings.apply(rules, table))
    problems, priors = table.problems + table.unknown_columns(_ALLOWED), {}
    numbers = {name: read_numbers(table.column(name), rules.decimal) for name in _NUMBERS}
    for index, row in enumerate(table.rows.tolist()):
        cells = {name: table.column(name).text(index) for name in _REQUIRED}
        codes = {name: int(table.column(name).codes[index]) for name in _NUMBERS}
        try:
            for name, code in codes.items():
                if fault := numbers[name].faults.get(code):
                    raise UsageError(f"{name}: {fault}")
            task = taxonomy.task(cells["task_type"])
            mode = str(outcomes.pick_mode(cells["error_mode"]))
            if mode not in (*task.modes, outcomes.ANY):
                raise UsageError(f"{mode} cannot occur in {quote(task.short)}. Delete the row.")
            if (task.name, mode) in priors:
                raise UsageError("this task type and mode are listed twice. Keep one.")
            values = {
                name: numbers[name].values[code]
                for name, code in codes.items()
                if code in numbers[name].values
            }
            priors[task.name, mode] = _prior(cells["distribution"], values)
            mean = densities.updated({priors[task.name, mode]: 1}).law.mean
            if key(cells["distribution"]) == "lognormal" and mean < 0.98 * values["mean"]:
                cut_off = note(
                    "lognormal_prior_cut_off",
                    "A HEP cannot pass 1, and without that part this lognormal's mean is "
                    "{mean:.3g}, not {stated:g}. A beta would keep it.",
                    mean=mean,
                    stated=values["mean"],
                )
                table.notices.append(cut_off.about(f"{table.label}, row {row}"))
        except UsageError as error:
            problems.append(Problem(table.file, table.sheet, row, None, error.message))
    if problems:
        raise DataError("The priors cannot be used.", problems)
    return GenericPriors(
        name=path.name,
        priors=priors,
        notices=[
            *table.notices,
            routine("priors_as_given", "The priors of {name} are used as given.", name=path.name),
        ],
        synthetic=rules.synthetic,
    )


def _prior(distribution: str, values: dict[str, float]) -> Density:
    """The prior of one row, from its distribution's name and its numbers that are not blank."""
    kind = pick(distribution, ("beta", "lognormal", "cni"), "distribution")
    mean, factor = values.get("mean"), values.get("error_factor")
    if kind == "beta" and {"alpha", "beta"} <= values.keys():
        a, b = values["alpha"], values["beta"]
        if not (a >= 0.01 and b >= 0.01):
            raise UsageError("alpha and beta must be 0.01 or more.")
        if mean is not None and not math.isclose(mean, a / (a + b), rel_tol=0.05):
            raise UsageError(f"alpha and beta give a mean of {a / (a + b):.3g}. Correct one.")
        return densities.beta(a, b)
    if mean is None or not 0 < mean < 1:
        raise UsageError("give a mean between 0 and 1; or for a beta, alpha and beta.")
    if kind == "cni":
        if factor is not None:
            raise UsageError("the mean alone settles a cni. Leave error_factor blank.")
        return densities.beta(*noninformative_beta(mean))
    if factor is None or not 1.01 <= factor <= 1_000:
        raise UsageError("give an error_factor from 1.01 to 1000; or for a beta, alpha and beta.")
    return (
        densities.lognormal(mean, factor)
        if kind == "lognormal"
        else _beta_of_error_factor(mean, factor)
    )


def _beta_of_error_factor(mean: float, factor: float) -> Density:
    """The beta with this mean and error factor, which is the root of its 95% over its 5% point."""
    from scipy.optimize import brentq

    def log_misfit(log_a: float) -> float:
        a = math.exp(log_a)
        low, high = Beta(a, a * (1 - mean) / mean).percentiles(np.array([0.05, 0.95]))
        return math.log(high / low) / 2 - math.log(factor)

    if not log_misfit(math.log(0.02)) > 0:
        raise UsageError("no beta has this mean and error_factor. Give alpha and beta.")
    a = math.exp(brentq(log_misfit, math.log(0.02), 25))
    return densities.beta(a, a * (1 - mean) / mean)
