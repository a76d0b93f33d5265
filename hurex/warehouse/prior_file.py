"""A table of generic priors, which are used as given."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hurex.distributions import Beta
from hurex.errors import DataError, Problem, UsageError
from hurex.ingest import applying
from hurex.ingest.mapping import Mapping
from hurex.names import key, pick, quote
from hurex.notices import Notice, note, routine
from hurex.sparh.formula import noninformative_beta
from hurex.stats.updating import densities
from hurex.stats.updating.api import GenericPriors
from hurex.stats.updating.densities import Density
from hurex.tables.numbers import read_numbers
from hurex.tables.reader import read_table
from hurex.tables.table import Table
from hurex.taxonomy import Taxonomy, outcomes

_REQUIRED = ("task_type", "error_mode", "distribution")
_NUMBERS = ("alpha", "beta", "mean", "error_factor")
_ALLOWED = (*_REQUIRED, *_NUMBERS, "note")


def read_priors(path: Path, rules: Mapping, taxonomy: Taxonomy) -> GenericPriors:
    """Reads the file at `path`, which has a prior for one task type and error mode in each row.

    `rules` say how to read it, such as its column names and decimal mark. The task types must be of
    `taxonomy`. The faults of all rows are raised together, as one `DataError`.
    """
    table = _read_mapped_table(path, rules)
    problems, priors = table.problems + table.unknown_columns(_ALLOWED), {}
    # A column holds a code for each distinct text. By that code, `numbers` has the text's number in
    # `values`, or what is wrong with it in `faults`; a blank is in neither.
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
            if key(cells["distribution"]) == "lognormal":
                for cut_off in _on_cut_off(priors[task.name, mode], values["mean"]):
                    table.notices.append(cut_off.about(f"{table.label}, row {row}"))
        except UsageError as error:
            problems.append(
                Problem(table.file, table.sheet, row, column=None, message=error.message)
            )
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


def _read_mapped_table(path: Path, rules: Mapping) -> Table:
    """The file's table, with the columns renamed and the constant ones added as `rules` say."""
    header_in_file = {key(new): old for new, old in rules.columns.items()}
    headers = [header_in_file.get(key(name), name) for name in _ALLOWED]
    # `_ALLOWED` starts with `_REQUIRED`. A column that is given as a constant need not be there.
    constants = set(map(key, rules.constants))
    required = [
        old for name, old in zip(_REQUIRED, headers, strict=False) if key(name) not in constants
    ]
    table = read_table(path, required, headers, options=rules.read_options)
    return applying.add_constants(rules, applying.apply(rules, table))


def _on_cut_off(lognormal: Density, stated_mean: float) -> Iterator[Notice]:
    """A note, if cutting a lognormal prior off at 1 has lowered its mean by over 2%."""
    # An update with no counts gives the prior itself, on a grid of HEPs up to 1.
    on_grid = densities.updated({lognormal: 1}).law
    if on_grid.mean < 0.98 * stated_mean:
        yield note(
            "lognormal_prior_cut_off",
            "A HEP cannot pass 1, and without that part this lognormal's mean is "
            "{mean:.3g}, not {stated:g}. A beta would keep it.",
            mean=on_grid.mean,
            stated=stated_mean,
        )


def _prior(distribution: str, values: dict[str, float]) -> Density:
    """The prior of one row, from its distribution's name and its numbers that are not blank.

    A "beta" takes alpha and beta, or a mean and an error factor. A "lognormal" takes a mean and an
    error factor. A "cni", the constrained noninformative prior, takes a mean alone.
    """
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
    """The beta with this mean and error `factor`, which is √(95% point / 5% point)."""
    from scipy.optimize import brentq

    def log_excess(log_a: float) -> float:
        """The log of the error factor of the beta with this log α, less that of `factor`."""
        a = math.exp(log_a)
        low, high = Beta(a, a * (1 - mean) / mean).percentiles(np.array([0.05, 0.95]))
        return math.log(high / low) / 2 - math.log(factor)

    # The error factor falls as α grows, so the smallest α must give more than `factor`.
    if not log_excess(math.log(0.02)) > 0:
        raise UsageError("no beta has this mean and error_factor. Give alpha and beta.")
    a = math.exp(brentq(log_excess, math.log(0.02), 25))
    return densities.beta(a, a * (1 - mean) / mean)
