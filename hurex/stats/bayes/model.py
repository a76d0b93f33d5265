"""The PyMC graph. Counts and priors are data, so one compilation serves every refit."""

from __future__ import annotations

import functools
import hashlib
import itertools
import json
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.special import logit

from hurex.stats.bayes.design import Design, Draws
from hurex.stats.bayes.guides import guides
from hurex.stats.bayes.priors import Priors

# With this many observed cells for each mode, guiding the upper levels would only slow compilation.
_MANY_CELLS = 8


def data_for(design: Design, priors: Priors, pilot: Draws | None = None) -> dict[str, np.ndarray]:
    """The values that may change between runs of one compiled model."""
    values = asdict(priors) | {
        "centre": logit(priors.centre) if design.centres is None else design.centres
    }
    values |= {"errors": design.errors, "opportunities": design.n}
    values["marginal_shift"] = 0.5 - design.cell_rates()
    values |= guides(design, pilot)
    return {name: np.asarray(value, float) for name, value in values.items()}


def _summed(parts: list[tuple[Any, np.ndarray]]) -> Any:
    """The sum of `vector[index]` over the parts. Those that vary together are added up first."""
    while len(parts) > 1:
        joint = {
            (a, b): parts[a][1] * (parts[b][1].max() + 1) + parts[b][1]
            for a, b in itertools.combinations(range(len(parts)), 2)
        }
        pair = min(joint, key=lambda each: len(np.unique(joint[each])))
        _, first, index = np.unique(joint[pair], return_index=True, return_inverse=True)
        if len(first) > len(index) / 3:
            break
        merged = sum(parts[place][0][parts[place][1][first]] for place in pair)
        parts = [part for place, part in enumerate(parts) if place not in pair] + [(merged, index)]
    return sum(vector[index] for vector, index in parts)


def _varying(name: str, mean: Any, sd: Any, guide: Any, dims: str) -> Any:
    """An effect with the given mean and spread, sampled through its guide."""
    import pymc as pm
    import pytensor.tensor as pt

    z = pm.Flat(f"z_{name}", dims=dims)
    scale = 1 / pt.sqrt(1 + sd**2 * guide[0])
    jacobian = pt.log(scale).sum()
    if name == "effect":
        # A separated level keeps the prior's long tail, in which a chain would stay too long.
        z, jacobian = 2 * pt.sinh(z / 2), jacobian + pt.log(pt.cosh(z / 2)).sum()
    standard = sd * (guide[1] - guide[0] * mean) * scale**2 + scale * z
    if name in ("crew", "record"):
        # The cells absorb these effects' average, so the data says nothing about that direction.
        standard += (1 - scale) * z.mean()
        jacobian += pt.log((1 / scale).mean())
    # Student's t with 3 degrees of freedom for PSF effects, else the normal; less their constants.
    density = -2 * pt.log1p(standard**2 / 3) if name == "effect" else -(standard**2) / 2
    pm.Potential(f"prior_{name}", density.sum() + jacobian)
    return mean + sd * standard


def _upwards(guide: Any, sd: Any, members: np.ndarray, shift: Any = 0.0) -> Any:
    """What effects that vary by `sd` say about the means of their groups."""
    share, sums = 1 / (1 + sd**2 * guide[0]), members.T.astype(float)
    return [sums @ (share * guide[0]), sums @ (share * (guide[1] - guide[0] * shift))]


def shape_of(design: Design) -> bytes:
    """Equal for designs that `build` turns into the same graph."""
    fixed = asdict(design)
    del fixed["errors"], fixed["n"]
    return hashlib.sha256(json.dumps(fixed, default=np.ndarray.tolist).encode()).digest()


def _plain_means(design: Design, prior: Any, sd_activity: Any) -> Any:
    """Each cell's prior mean, from its mode and its activity."""
    import pymc as pm

    mean = pm.Normal("mode_logit", *prior, dims="mode")[design.cell_mode]
    if not design.activities:
        return mean
    z = pm.Normal("z_activity", dims="activity")[design.cell_activity.clip(0)]
    return mean + sd_activity * z * (design.cell_activity >= 0)


def _guided_means(
    design: Design, prior: Any, sd_activity: Any, sd_task: Any, of_cells: Any, shift: Any
) -> Any:
    """The same distribution, for cells so few that the levels above them would form a funnel."""
    import pymc as pm

    in_activity = design.cell_activity[:, None] == np.arange(len(design.activities))
    in_mode = design.cell_mode[:, None] == np.arange(len(design.modes))
    direct, parent = in_mode & ~in_activity.any(axis=1, keepdims=True), in_activity.T @ in_mode
    routes = [_upwards(of_cells, sd_task, direct, shift)] * bool(direct.any())
    if design.activities:
        of_activities = _upwards(of_cells, sd_task, in_activity, shift)
        routes.append(_upwards(of_activities, sd_activity, parent))
    mean = _varying("mode", prior[0], prior[1], [sum(x) for x in zip(*routes, strict=True)], "mode")
    mean = pm.Deterministic("mode_logit", mean, dims="mode")
    above = direct.astype(float) @ mean if direct.any() else 0.0
    if design.activities:
        own = _varying(
            "activity", parent.astype(float) @ mean, sd_activity, of_activities, "activity"
        )
        above += in_activity.astype(float) @ own
    return above


def build(design: Design) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    coords = {"cell": design.cells, "mode": design.modes, "activity": design.activities}
    with pm.Model(coords={name: each for name, each in coords.items() if each}) as model:
        start = data_for(design, Priors())

        @functools.cache
        def data(name: str) -> Any:
            return pm.Data(name, start[name], shape=start[name].shape)

        def guide(name: str) -> list[Any]:
            return [data(f"precision_{name}"), data(f"weighted_{name}")]

        def spread(name: str) -> Any:
            return pm.HalfNormal(f"sd_{name}", data(f"{name}_sd"))

        # The data pins a cell's intercept plus the average of all else: `shift` is that average.
        parts, averages = [], []
        for name, codes in design.groups.items():
            model.add_coord(name, range(codes.max() + 1))
            sd = spread(name)
            effect = _varying(name, 0.0, sd, guide(name), name)
            effect = pm.Deterministic(f"{name}_effect", effect, dims=name)
            averages.append(effect.mean() * (codes >= 0).mean())
            if (codes < 0).any():
                # A row without this group is an average over it, here to first order.
                effect = pt.concatenate([effect, sd**2 * data("marginal_shift")])
                codes = np.where(codes < 0, codes.max() + 1 + design.cell, codes)
            parts.append((effect, codes))
        offset = 0.0
        if x := design.covariates:
            model.add_coord("coefficient", x.names)
            if x.prior_mean is None:
                beta = _varying("effect", 0.0, spread("effect"), guide("effect"), "coefficient")
            else:
                z = pm.Normal("z_effect", dims="coefficient")
                beta = x.prior_mean + data("multiplier_sd") * z
            beta = pm.Deterministic("beta", beta, dims="coefficient")
            looked_up, offset = pt.dot(x.table, beta), pt.dot(x.offset, beta)
            parts += [(looked_up, block) for block in x.index]
        shift = pm.Deterministic("group_average", sum(averages)) if averages else 0.0
        if x:
            shift += pt.dot(data("average_context"), beta)

        sd_task, of_cells = spread("task"), guide("task")
        prior = data("centre"), data("centre_sd")
        sd_activity = spread("activity") if design.activities else None
        if len(np.unique(design.cell)) >= _MANY_CELLS * len(design.modes):
            above = _plain_means(design, prior, sd_activity)
        else:
            above = _guided_means(design, prior, sd_activity, sd_task, of_cells, shift)
        base = _varying("task", above + shift, sd_task, of_cells, "cell") - shift
        base = pm.Deterministic("cell_logit", base, dims="cell")
        eta = _summed([(base - offset, design.cell), *parts])

        # The binomial likelihood less its constant; a row with no opportunities adds nothing.
        kernel = data("errors") * eta - data("opportunities") * pt.softplus(eta)
        pm.Potential("likelihood", kernel.sum())
    return model
