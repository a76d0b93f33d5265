"""The graph that is sampled: `model`, after the change of variables that `guides` explains.

Counts, priors and guides are data, so one compilation serves every refit. Every variable of
`model` is here under its own name; those ending in `__` are the sampler's. A test holds the two
densities equal.
"""

from __future__ import annotations

import functools
import hashlib
import json
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from hurex.stats.bayes import rows
from hurex.stats.bayes.design import Covariates, Design, Draws
from hurex.stats.bayes.guides import Units, guides
from hurex.stats.bayes.model import averaged, cell_factors, or_zero
from hurex.stats.bayes.priors import Priors

# In a small model with this many cells a mode, guiding the upper levels only slows compilation.
_MANY_CELLS = 8


class Guide(NamedTuple):
    precision: TensorVariable
    weighted: TensorVariable
    """The location times the precision."""

    def less(self, shift: TensorVariable) -> Guide:
        """For what remains once `shift` is accounted for."""
        return Guide(self.precision, self.weighted - self.precision * shift)

    def blurred(self, sd: TensorVariable) -> Guide:
        """For the means of effects that vary by `sd`."""
        share = 1 / (1 + sd**2 * self.precision)
        return Guide(share * self.precision, share * self.weighted)

    def over(self, factor: TensorVariable) -> Guide:
        """For effects that count `factor` times."""
        return Guide(factor**2 * self.precision, factor * self.weighted)

    def summed(self, codes: np.ndarray, size: int) -> Guide:
        return Guide(_sums(self.precision, codes, size), _sums(self.weighted, codes, size))

    def at(self, places: TensorVariable) -> Guide:
        return Guide(self.precision[places], self.weighted[places])


class _Term(NamedTuple):
    """Row r gets the sum of `effects[places[:, r]]`."""

    effects: TensorVariable
    places: np.ndarray
    size: int


def _joined(terms: list[_Term]) -> tuple[TensorVariable, np.ndarray]:
    starts = np.cumsum([0, *(term.size for term in terms[:-1])])
    index = np.vstack([term.places + start for term, start in zip(terms, starts, strict=True)])
    return pt.concatenate([term.effects for term in terms]), index


def _together(guides: list[Guide]) -> Guide:
    return Guide(sum(g.precision for g in guides), sum(g.weighted for g in guides))


def _sums(values: TensorVariable, codes: np.ndarray, size: int) -> TensorVariable:
    """`np.bincount`, passing over the code -1."""
    if (codes >= 0).all():
        return pt.inc_subtensor(pt.zeros(size)[codes], values)
    return pt.inc_subtensor(pt.zeros(size + 1)[codes + 1], values)[1:]


def data_for(design: Design, priors: Priors, pilot: Draws | None = None) -> dict[str, np.ndarray]:
    """The values that may change between runs of one compiled model."""
    values = asdict(priors) | {"centre": design.prior_logits(priors)}
    values |= {"errors": design.errors, "opportunities": design.n}
    values |= guides(design, pilot)
    return {name: np.asarray(value, float) for name, value in values.items()}


def shape_of(design: Design) -> bytes:
    """Equal for designs that `build` turns into the same graph."""
    fixed = asdict(design)
    del fixed["errors"], fixed["n"]
    return hashlib.sha256(json.dumps(fixed, default=np.ndarray.tolist).encode()).digest()


def _standard(
    name: str, sd: TensorVariable, guide: Guide, dims: str, student: bool = False
) -> TensorVariable:
    """The standard variable of an effect with mean 0 and spread `sd`, sampled through its guide."""
    raw = pm.Flat(f"{name}__", dims=dims)
    scale = 1 / pt.sqrt(1 + sd**2 * guide.precision)
    jacobian = pt.log(scale).sum()
    if student:
        # A separated level keeps the prior's long tail, in which a chain would stay too long.
        raw, jacobian = 2 * pt.sinh(raw / 2), jacobian + pt.log(pt.cosh(raw / 2)).sum()
    z = sd * guide.weighted * scale**2 + scale * raw
    if name in ("crew", "record"):
        # The cells absorb these effects' average, so the data says nothing about that direction.
        z += (1 - scale) * raw.mean()
        jacobian += pt.log((1 / scale).mean())
    # Student's t with 3 degrees of freedom, or the normal; less their constants.
    density = -2 * pt.log1p(z**2 / 3) if student else -(z**2) / 2
    pm.Potential(f"prior_{name}", density.sum() + jacobian)
    return z if name == "mode" else pm.Deterministic(f"z_{name}", z, dims=dims)


class _Graph:
    """Draws each effect given those before it, so that the later ones make up for the earlier."""

    def __init__(self, design: Design) -> None:
        self.design, self.units = design, Units.of(design)
        start = data_for(design, Priors())
        self.data = functools.cache(lambda n: pm.Data(n, start[n], shape=start[n].shape))
        self.sd = {name: self.spread(name) for name in design.groups}
        self.factor = cell_factors(design) if design.personal else pt.ones(len(design.cells))

    def spread(self, name: str, dims: str | None = None) -> TensorVariable:
        return pm.HalfNormal(f"sd_{name}", self.data(f"{name}_sd"), dims=dims)

    def guide(self, name: str) -> Guide:
        return Guide(self.data(f"precision_{name}"), self.data(f"weighted_{name}"))

    def group(self, name: str, guide: Guide) -> TensorVariable:
        sd = self.sd[name]
        return pm.Deterministic(f"{name}_effect", sd * _standard(name, sd, guide, name), dims=name)

    def slopes(self, x: Covariates) -> TensorVariable:
        """Cells by columns."""
        parts = []
        if x.differs.any():
            owner, own = x.coefficient[x.differs], self.guide("slope").at(np.nonzero(x.differs))
            sd = self.spread("effect_task", "coefficient")[owner]
            parts.append(own.blurred(sd).summed(owner, len(x.names)))
        if (plain := (x.coefficient >= 0) & ~x.differs).any():
            direct = self.guide("slope").at(np.nonzero(plain))
            parts.append(direct.summed(x.coefficient[plain], len(x.names)))
        if x.prior_mean is None:
            scale = self.spread("effect")
            beta = scale * _standard("effect", scale, _together(parts), "coefficient", student=True)
        else:
            scale, guide = self.data("multiplier_sd"), _together(parts).less(x.prior_mean)
            beta = x.prior_mean + scale * _standard("effect", scale, guide, "coefficient")
        beta = pm.Deterministic("beta", beta, dims="coefficient")
        slopes = or_zero(beta, x.coefficient.ravel())
        if x.differs.any():
            z = _standard("deviation", sd, own.less(beta[owner]), "task_coefficient")
            deviation = pm.Deterministic("deviation", sd * z, dims="task_coefficient")
            slopes += or_zero(deviation, x.deviation.ravel())
        return slopes.reshape(x.coefficient.shape)

    def unseen_variance(self, pooled: np.ndarray) -> TensorVariable:
        variance = 0.0
        for name, codes in self.design.groups.items():
            weight = self.factor[self.design.cell[pooled]] if name in self.design.personal else 1
            variance += pt.where(codes[pooled] < 0, (weight * self.sd[name]) ** 2, 0)
        return variance

    def cell_means(self, sd_task: TensorVariable, of_cells: Guide) -> TensorVariable:
        """Each cell's prior mean, from its mode and its activity."""
        design = self.design
        centre, centre_sd = self.data("centre"), self.data("centre_sd")
        activity = design.cell_activity if design.activities else np.full(len(design.cells), -1)
        sd = self.spread("activity") if design.activities else None
        small = not (design.groups or design.covariates)
        if small and len(np.unique(design.cell)) >= _MANY_CELLS * len(design.modes):
            mean = pm.Normal("mode_logit", centre, centre_sd, dims="mode")[design.cell_mode]
            if design.activities:
                mean += or_zero(sd * pm.Normal("z_activity", dims="activity"), activity)
            return mean
        of_cells, modes = of_cells.blurred(sd_task), len(design.modes)
        parts = [of_cells.summed(np.where(activity < 0, design.cell_mode, -1), modes)]
        if design.activities:
            parent = np.zeros(len(design.activities), int)
            parent[activity[activity >= 0]] = design.cell_mode[activity >= 0]
            of_activities = of_cells.summed(activity, len(parent))
            parts.append(of_activities.blurred(sd).summed(parent, modes))
        of_modes = _together(parts).less(centre)
        mode = centre + centre_sd * _standard("mode", centre_sd, of_modes, "mode")
        mode = pm.Deterministic("mode_logit", mode, dims="mode")
        mean = mode[design.cell_mode]
        if design.activities:
            z = _standard("activity", sd, of_activities.less(mode[parent]), "activity")
            mean += or_zero(sd * z, activity)
        return mean

    def unit_logits(self, guide: Guide) -> TensorVariable:
        """The cell, the crew and the crew in that cell, for each unit."""
        design, leader = self.design, self.design.leader
        cell = design.cell[self.units.first_row]
        codes = {name: each[self.units.first_row] for name, each in design.groups.items()}
        above, crew, factor = guide, 0.0, self.factor[cell]
        if "crew_cell" in codes:
            above = guide.blurred(
                pt.where(codes["crew_cell"] >= 0, factor * self.sd["crew_cell"], 0)
            )
        if leader:
            of_crews = above.less(self.data("cell_location")[cell]).over(factor)
            of_crews = of_crews.summed(codes[leader], codes[leader].max() + 1)
            crew = factor * or_zero(self.group(leader, of_crews), codes[leader])
        sd_task, of_cells = self.spread("task"), above.less(crew).summed(cell, len(design.cells))
        mean = self.cell_means(sd_task, of_cells)
        base = mean + sd_task * _standard("task", sd_task, of_cells.less(mean), "cell")
        eta = pm.Deterministic("cell_logit", base, dims="cell")[cell] + crew
        if (pairs := codes.get("crew_cell")) is not None:
            of_pairs = guide.less(eta).over(factor).summed(pairs, pairs.max() + 1)
            eta += factor * or_zero(self.group("crew_cell", of_pairs), pairs)
        return eta

    def log_likelihood(self) -> TensorVariable:
        """The binomial's, less its constant; a row with no opportunities adds nothing."""
        design, units, guide = self.design, self.units, self.guide("unit")
        size, cell = len(units.first_row), design.cell[units.first_row]
        # A unit's guide is for what remains once its rows' other effects are accounted for.
        terms, explained, offset = [], 0.0, 0.0
        if "record" in design.groups and design.leader != "record":
            record, pairs = self.group("record", self.guide("record")), units.with_records(design)
            explained += _sums(
                self.data("pair_weight") * or_zero(record, pairs.record), pairs.unit, size
            )
            places = design.groups["record"][None] + 1
            terms.append(_Term(pt.concatenate([pt.zeros(1), record]), places, places.max() + 1))
        if x := design.covariates:
            slopes = self.slopes(x)
            explained += (self.data("column_weight") * slopes[cell]).sum(axis=1)
            offset = (slopes * x.offset).sum(axis=1)[cell]
            places, known = design.cell * len(x.table) + x.index, len(design.cells) * len(x.table)
            terms.append(_Term(pt.dot(slopes, x.table.T).ravel(), places, known))
        if len(pooled := design.unnamed_rows()):
            unseen = self.unseen_variance(pooled)
            # To first order, averaging over crews moves the log odds by this much.
            shift = unseen * self.data("unseen_shift")[design.cell[pooled]]
            explained += _sums(self.data("row_weight")[pooled] * shift, units.of_row[pooled], size)
        logits = self.unit_logits(Guide(guide.precision, guide.weighted - explained))
        effects, index = _joined([_Term(logits - offset, units.of_row[None], size), *terms])
        errors, n = self.data("errors"), self.data("opportunities")
        if not len(pooled):
            return rows.log_likelihood(effects, index.T, errors, n)
        named = np.setdiff1d(np.arange(len(design.n)), pooled)
        p = averaged(sum(effects[places] for places in index[:, pooled]), unseen)
        of_pooled = errors[pooled] * pt.log(p) + (n - errors)[pooled] * pt.log1p(-p)
        return of_pooled.sum() + rows.log_likelihood(
            effects, index.T[named], errors[named], n[named]
        )


def build(design: Design) -> pm.Model:
    coords = {name: values for name, values in design.coords().items() if name != "row"}
    with pm.Model(coords=coords) as graph:
        pm.Potential("likelihood", _Graph(design).log_likelihood())
    return graph
