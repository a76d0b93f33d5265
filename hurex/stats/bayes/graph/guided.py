"""The graph that is sampled: `model`, after the change of variables that `guides` explains.

Counts, priors, guides and the design itself are all data, which `layout` supplies, so the graph is
compiled once for an installation. What a design lacks is a vector of length 0. A test holds the two
densities equal. docs/sampler.md derives each step.

An effect is σ z, with σ its spread and z standardised. The sampler draws ξ (`raw`). To place an
effect is to compute its z from ξ and its `Guide`. Every tensor is a vector, and a data matrix `a_b`
has a row for each a and a column for each b. An argument `name` is the prefix of one kind of
effect's data and variables.

    cell      a task type with an error mode
    leader    the group that stands for people: crews, or else records
    unit      a set of rows of counts that share a cell and a leader
    level     a node of the tree of modes, activities, cells and crews in cells
    factor    a cell's multiplier on the crews' effects
    crossed   the groups of scenarios, of scenarios in cells, and of steps with records
    pooled    the rows whose crew, record, scenario or step is unknown, and is averaged over
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from hurex.stats.bayes.graph import nested, rows
from hurex.stats.bayes.graph.layout import IN_GRAPH
from hurex.stats.bayes.graph.sparse import Matrix, joined
from hurex.stats.bayes.model import logit_normal_mean


class Guide(NamedTuple):
    """A normal approximation of what the counts say of each effect θ: log L ≈ h θ - P θ² / 2."""

    precision: TensorVariable
    """P."""
    weighted: TensorVariable
    """h, which is the location times the precision."""

    def shifted_by(self, shift: TensorVariable) -> Guide:
        """The guide for θ - `shift`, which is (P, h - P shift)."""
        return self.without(self.precision * shift)

    def without(self, part: TensorVariable) -> Guide:
        """The guide without a part of h that other effects explain: (P, h - part)."""
        return Guide(self.precision, self.weighted - part)

    def marginalised(self, sd: TensorVariable) -> Guide:
        """The guide for m, where θ ~ N(m, sd²) is integrated out: (P, h) / (1 + sd² P)."""
        share = 1 / (1 + sd**2 * self.precision)
        return Guide(share * self.precision, share * self.weighted)

    def scaled_by(self, factor: TensorVariable) -> Guide:
        """The guide for u, where θ = `factor` × u: (factor² P, factor h)."""
        return Guide(factor**2 * self.precision, factor * self.weighted)

    def summed(self, members: Matrix) -> Guide:
        """The guide for each parent, as the sum of P and h over its `members`."""
        return Guide(members @ self.precision, members @ self.weighted)


def _input(name: str, dtype: type = np.float64) -> TensorVariable:
    """An empty data vector of the graph, which gets its length and values at run time."""
    return pytensor.shared(np.zeros(0, dtype), name, shape=(None,))


class _Graph:
    """Places each effect given those before it, so that the later ones make up for the earlier.

    `data(name)` is the data vector of that name, `sd` has all the estimated spreads, and
    `log_factor` the logs of the cells' factors.
    """

    def __init__(self) -> None:
        self.data = functools.cache(_input)
        # Spreads are sampled as σ = knee × log(1 + exp ξ): logarithmic well below the knee, and
        # linear above it. In logs alone, a half-normal ends in a wall that forces small steps.
        knee, softplus = self.data("sd_knee"), pm.distributions.transforms.log_exp_m1
        in_knees = pm.HalfNormal("sd__", self.data("sd_prior") / knee, default_transform=softplus)
        self.sd = pm.Deterministic("sd", knee * in_knees)
        # The log factors are centred on their mean over the observed cells.
        share = self.data("factor_share")
        z = pm.Normal("z_factor", shape=share.shape)
        self.log_factor = self.scalar("factor_sd") * (z - (share * z).sum())
        pm.Deterministic("factor", pt.exp(self.log_factor))

    def scalar(self, name: str) -> TensorVariable:
        """The data vector of this name, which has one entry, as a number."""
        return self.data(name).sum()

    def places(self, name: str) -> TensorVariable:
        """The data vector of this name, which holds indices."""
        # Unsigned, so that the compiled code need not allow for places counted from the end.
        return self.data(name, np.uint32)

    def matrix(self, name: str) -> Matrix:
        """The sparse matrix of this name among the data."""
        indptr, indices = self.places(f"{name}.indptr"), self.places(f"{name}.indices")
        return Matrix(indptr, indices, self.data(f"{name}.data"))

    def guide(self, name: str) -> Guide:
        """The guide that the data holds for this kind of effect."""
        return Guide(self.data(f"{name}_precision"), self.data(f"{name}_weighted"))

    def raw(self, name: str) -> TensorVariable:
        """A vector of the sampler's own variables ξ, whose names end in `__`."""
        return pm.Flat(f"{name}__", shape=self.data(f"{name}_shape").shape)

    def spreads(self, name: str) -> TensorVariable:
        """The standard deviation σ of each effect of this kind."""
        return self.matrix(f"{name}_sd") @ self.sd

    def tree_spreads(self, name: str) -> TensorVariable:
        """The σ of each node of a tree: its estimated spread plus any that its prior fixes."""
        return self.spreads(name) + self.data(f"{name}_fixed_sd")

    def factors(self, name: str) -> TensorVariable:
        """For each effect of this kind, its cell's factor on the crews' effects, or else 1."""
        return pt.exp(self.matrix(f"{name}_factor") @ self.log_factor)

    def group(self, name: str, guide: Guide) -> TensorVariable:
        """Places and returns the effects σ z of crews, of scenarios, or of steps and records.

            z = κ σ h + √κ ξ + (1 - √κ) mean(ξ)        κ = 1 / (1 + σ² P)

        The mean is over the effect's set: one cell's steps, one cell's scenarios, or else the whole
        group. The standard normal prior of z and the log Jacobian are added to the density.
        """
        raw, sd = self.raw(name), self.spreads(name)
        average, of_set = self.matrix(f"{name}_average"), self.matrix(f"{name}_set")
        scale = 1 / pt.sqrt(1 + sd**2 * guide.precision)
        # The cells absorb each set's average, so the data says nothing about that direction.
        set_mean = of_set @ (average @ raw)
        z = scale**2 * sd * guide.weighted + scale * raw + (1 - scale) * set_mean
        log_jacobian = pt.log(scale).sum() + pt.log1p(average @ (1 / scale - 1)).sum()
        pm.Potential(f"prior_{name}", log_jacobian - (z**2).sum() / 2)
        return pm.Deterministic(f"{name}_effect", sd * pm.Deterministic(f"{name}_z", z))

    def tree(
        self, name: str, raw: TensorVariable, guide: Guide, factor: TensorVariable | float = 1.0
    ) -> nested.Placed:
        """Places effects that nest, and adds their Jacobian. The caller gives `z` its prior.

        A node's total is its parent's plus `factor` × σ × z. The stored `<name>_effect` is σ z,
        without the factor.
        """
        sd = self.tree_spreads(name)
        mean, parent = self.data(f"{name}_mean"), self.places(f"{name}_parent")
        placed = nested.place(raw, factor * sd, guide.weighted, guide.precision, mean, parent)
        pm.Potential(f"jacobian_{name}", placed.log_jacobian)
        pm.Deterministic(f"{name}_effect", sd * pm.Deterministic(f"{name}_z", placed.z))
        pm.Deterministic(f"{name}_total", placed.total)
        return placed

    def slopes(self) -> TensorVariable:
        """Places the log odds ratios: the shared coefficients, and then the task types' own.

        Shared coefficients with Student's t as their prior are sampled as `student`, and all other
        slopes, whose prior is normal, as `slope`.
        """
        # The coefficient of an attribute's value with no error keeps the prior's long tail, in
        # which a chain would stay too long. Sampling it through sinh shortens that tail.
        student = self.raw("student")
        raw = joined(2 * pt.sinh(student / 2), self.raw("slope"))
        # Student's t hardly shrinks a large effect, so it is placed as if its σ were wider, by the
        # amount `slope_slack`.
        stretch = 1 + self.data("slope_slack") / self.tree_spreads("slope")
        placed = self.tree("slope", raw, self.guide("slope"), stretch)
        z = pm.Deterministic("stretched_z", stretch * placed.z)
        # Each z gets one prior only. To add the normal's and take it off again would, far out in
        # Student's tail, round the other terms away and leave a false mode.
        student_z, normal_z = self.matrix("student_slope") @ z, self.matrix("normal_slope") @ z
        df = self.scalar("effect_df")
        pm.Potential("prior_student", -(df + 1) / 2 * pt.log1p(student_z**2 / df).sum())
        pm.Potential("prior_slope", -(normal_z**2).sum() / 2)
        pm.Potential("jacobian_student", pt.log(pt.cosh(student / 2)).sum() + pt.log(stretch).sum())
        return placed.total

    def unit_logits(self, guide: Guide) -> TensorVariable:
        """Each unit's log odds: its cell + its crew + its crew in that cell, given its `guide`."""
        factor = self.factors("unit")
        # For crews, integrate out the crew in the cell, and subtract the cell's likely log odds.
        marginal = guide.marginalised(factor * self.spreads("unit"))
        from_cell = marginal.shifted_by(self.data("unit_location"))
        crew_guide = from_cell.scaled_by(factor).summed(self.matrix("leader_units"))
        crews = self.group("leader", crew_guide)
        crew = factor * (self.matrix("unit_leader") @ crews)  # for each unit
        # The tree explains what the crews leave.
        remaining = guide.shifted_by(crew).weighted
        tree_guide = Guide(self.data("level_precision"), self.matrix("level_units") @ remaining)
        levels = self.tree("level", self.raw("level"), tree_guide, self.factors("level"))
        pm.Potential("prior_level", -(levels.z**2).sum() / 2)
        return self.matrix("unit_level") @ levels.total + crew

    def within(self) -> TensorVariable:
        """The effects that vary within a unit, as one vector: the slopes, then the crossed groups.

        Each group is placed given the effects before it.
        """
        placed = self.slopes()
        for name in IN_GRAPH:  # the names of the crossed groups
            # What the effects placed so far explain, less the part that the cells will absorb.
            cell_means = self.matrix(f"{name}_cell_means") @ placed
            absorbed = self.matrix(f"{name}_cells") @ cell_means
            explained = self.matrix(f"{name}_given") @ placed - absorbed
            placed = joined(placed, self.group(name, self.guide(name).without(explained)))
        return placed

    def unseen_variance(self) -> TensorVariable:
        """For each pooled row, the summed variance V of the groups that are unknown in it."""
        variance = self.sd**2
        of_people = self.factors("pooled") ** 2 * (self.matrix("pooled_personal") @ variance)
        return of_people + self.matrix("pooled_other") @ variance

    def log_likelihood(self) -> TensorVariable:
        """The binomial log likelihood of all rows, without its constant."""
        within, unseen = self.within(), self.unseen_variance()
        # Averaging over V lifts a row's log odds by (½ - p) V at first, and by less as V grows.
        # The bend b says how much less: V becomes 2V / (1 + √(1 + bV)).
        lift = 2 * unseen / (1 + pt.sqrt(1 + self.data("pooled_bend") * unseen))
        # A unit's guide is for what remains once its rows' other effects are accounted for.
        explained = self.matrix("unit_within") @ within + self.matrix("unit_unseen") @ lift
        logits = self.unit_logits(self.guide("unit").without(explained))
        # The distinct values of the terms that add up to the rows' log odds.
        effects = self.matrix("effects") @ joined(logits, within)
        p = logit_normal_mean(self.matrix("pooled_effects") @ effects, unseen)
        pooled = self.data("pooled_errors") * pt.log(p) + self.data("pooled_rest") * pt.log1p(-p)
        # All other rows are plain binomial, and look up their terms by these arrays.
        plan = self.data("errors"), self.places("pairs"), self.places("places"), self.data("n")
        return rows.log_likelihood(effects, *plan) + pooled.sum()


def build() -> pm.Model:
    """The PyMC model that is sampled, with all its data still empty."""
    with pm.Model(check_bounds=False) as graph:
        pm.Potential("likelihood", _Graph().log_likelihood())
    return graph
