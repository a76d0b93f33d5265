"""Effects that nest, such as cells in activities in modes, each measured from its guide.

A node's total is its parent's, or for a root its `mean`, plus `sd` times a standard variable `z`.
Its guide approximates the likelihood of its total θ as log L ≈ h θ - P θ² / 2; h is named
`weighted`, and P `precision`.

Guides are first passed up the tree: integrating out a node adds (κ P, κ h) to its parent's guide,
where κ = 1 / (1 + sd² P) is named `share`, and √κ `scale`. Each `z` is then computed from the
sampled variable `raw` and its parent's total. A parent comes before its children, and a root is its
own parent.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from hurex.stats.bayes.graph.kernel import Kernel, Variables


class Placed(NamedTuple):
    """Each node's standard variable and total, and the log Jacobian from ξ to all the z."""

    z: TensorVariable
    total: TensorVariable
    log_jacobian: TensorVariable


def place(
    raw: TensorVariable,
    sd: TensorVariable,
    weighted: TensorVariable,
    precision: TensorVariable,
    mean: TensorVariable,
    parent: TensorVariable,
) -> Placed:
    """Turns the sampled ξ (`raw`) into each node's z and total, as docs/sampler.md derives.

    Each argument has an entry for each node. `weighted` and `precision` are its guide's h and P.
    A parent comes before its children, and a root is its own parent.
    """
    z, total, log_jacobian, *_ = _Nested()(raw, sd, weighted, precision, mean, parent)
    return Placed(z, total, log_jacobian)


def forward(
    raw: np.ndarray,
    sd: np.ndarray,
    own_weighted: np.ndarray,
    own_precision: np.ndarray,
    mean: np.ndarray,
    parent: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The loops behind `place`: guides go up the tree, and then totals come down.

        κ = 1 / (1 + sd² P)      z = κ sd (h - P base) + √κ raw      total = base + sd z

    `base` is the parent's total. Returns z, the totals and the log Jacobian, and then the summed
    h, the summed P and √κ, which the gradient needs.
    """
    size = len(raw)
    weighted, precision = own_weighted.copy(), own_precision.copy()
    z, total, scale = np.empty(size), np.empty(size), np.empty(size)
    for node in range(size - 1, -1, -1):
        share = 1 / (1 + sd[node] * sd[node] * precision[node])
        scale[node] = math.sqrt(share)
        if parent[node] != node:
            precision[parent[node]] += share * precision[node]
            weighted[parent[node]] += share * weighted[node]
    # One logarithm serves the product of many scales.
    log_jacobian, scales = 0.0, 1.0
    for node in range(size):
        base = mean[node] if parent[node] == node else total[parent[node]]
        score = weighted[node] - precision[node] * base
        z[node] = scale[node] * (scale[node] * sd[node] * score + raw[node])
        total[node] = base + sd[node] * z[node]
        scales *= scale[node]
        if scales < 1e-100 or node == size - 1:
            log_jacobian += math.log(scales)
            scales = 1.0
    return z, total, np.array(log_jacobian), weighted, precision, scale


def backward(
    by_z: np.ndarray,
    by_own_total: np.ndarray,
    by_log_jacobian: np.ndarray,
    raw: np.ndarray,
    sd: np.ndarray,
    mean: np.ndarray,
    parent: np.ndarray,
    z: np.ndarray,
    total: np.ndarray,
    weighted: np.ndarray,
    precision: np.ndarray,
    scale: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The gradients by `raw`, `sd` and each node's own h, through `forward`'s loops in reverse.

    `by_x` is the gradient of the log density with respect to `x`. The first three arguments are the
    gradients by `forward`'s results; the rest are its inputs and results. The first loop undoes z =
    κ sd (h - P base) + √κ raw and total = base + sd z, from the leaves up. The second undoes the
    summing of the guides, from the roots down.
    """
    size, by_total = len(raw), by_own_total.copy()
    by_raw, by_sd, by_share = np.empty(size), np.empty(size), np.empty(size)
    by_weighted, by_precision = np.empty(size), np.empty(size)
    for node in range(size - 1, -1, -1):
        base = mean[node] if parent[node] == node else total[parent[node]]
        score, share = weighted[node] - precision[node] * base, scale[node] * scale[node]
        by_this_z = by_z[node] + sd[node] * by_total[node]
        by_raw[node] = by_this_z * scale[node]
        by_sd[node] = by_total[node] * z[node] + by_this_z * share * score
        through_scale = (by_raw[node] * raw[node] + by_log_jacobian[()]) / (2 * share)
        by_share[node] = by_this_z * sd[node] * score + through_scale
        by_weighted[node] = by_this_z * share * sd[node]
        by_precision[node] = -by_weighted[node] * base
        if parent[node] != node:
            by_total[parent[node]] += by_total[node] - by_weighted[node] * precision[node]
    for node in range(size):
        above, share = parent[node], scale[node] * scale[node]
        if above != node:
            by_share[node] += by_precision[above] * precision[node]
            by_share[node] += by_weighted[above] * weighted[node]
            by_precision[node] += by_precision[above] * share
            by_weighted[node] += by_weighted[above] * share
        # dκ/d(sd) = -2 κ² sd P, and dκ/dP = -κ² sd².
        through_share = -by_share[node] * share * share * sd[node]
        by_sd[node] += through_share * 2 * precision[node]
        by_precision[node] += through_share * sd[node]
    return by_raw, by_sd, by_weighted


class _Nested(Kernel):
    """The operation that runs `forward`."""

    loops, varying = forward, 3  # only the first 3 inputs have a gradient
    results = (pt.dvector, pt.dvector, pt.dscalar, pt.dvector, pt.dvector, pt.dvector)

    def backward(self, inputs: Variables, outputs: Variables, grads: Variables) -> Variables:
        """Runs the loops of `backward` on what `forward` saved."""
        raw, sd, _, _, mean, parent = inputs
        z, total, _, *saved = outputs
        return list(_NestedGradient()(*grads[:3], raw, sd, mean, parent, z, total, *saved))


class _NestedGradient(Kernel):
    """The operation that runs `backward`."""

    loops, results = backward, (pt.dvector,) * 3
