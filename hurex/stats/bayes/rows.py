"""The binomial log likelihood of many rows, as one PyTensor operation.

Written out as a graph, each look-up and its gradient would be a pass of its own over all the rows.
"""

from __future__ import annotations

import hashlib
import inspect
import math

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable


def value_and_gradient(
    effects: np.ndarray, index: np.ndarray, errors: np.ndarray, n: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Row r has the log odds `effects[index[r]].sum()`. The binomial's constant is left out."""
    total, product, gradient = 0.0, 1.0, np.zeros(len(effects))
    for row in range(index.shape[0]):
        eta = 0.0
        for term in range(index.shape[1]):
            eta += effects[index[row, term]]
        smaller_odds = math.exp(-abs(eta))
        total += errors[row] * eta - n[row] * max(eta, 0.0)
        # Most rows of a log are one opportunity, and one logarithm serves hundreds of those.
        if n[row] == 1:
            product *= 1 + smaller_odds
            if product > 1e100:
                total, product = total - math.log(product), 1.0
        else:
            total -= n[row] * math.log1p(smaller_odds)
        p = (1.0 if eta > 0 else smaller_odds) / (1 + smaller_odds)
        residual = errors[row] - n[row] * p
        for term in range(index.shape[1]):
            gradient[index[row, term]] += residual
    return np.array([total - math.log(product)]), gradient


class _Rows(Op):  # type: ignore[misc]
    __props__ = ()

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.dvector(), pt.dvector()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[object]]) -> None:
        outputs[0][0], outputs[1][0] = value_and_gradient(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, False], *[[False, False]] * 3]

    def L_op(
        self,
        inputs: list[TensorVariable],
        outputs: list[TensorVariable],
        grads: list[TensorVariable],
    ) -> list[TensorVariable]:
        return [grads[0][0] * outputs[1], *(DisconnectedType()() for _ in inputs[1:])]


@register_funcify_and_cache_key(_Rows)  # type: ignore[untyped-decorator]
def _for_numba(op: _Rows, **details: object) -> tuple[object, str]:
    """The key makes cached machine code go stale with this source."""
    source = inspect.getsource(value_and_gradient)
    return numba_njit(value_and_gradient), hashlib.sha256(source.encode()).hexdigest()


def log_likelihood(
    effects: TensorVariable, index: np.ndarray, errors: TensorVariable, n: TensorVariable
) -> TensorVariable:
    # Unsigned, so that the compiled code need not allow for places counted from the end.
    places = pt.constant(np.ascontiguousarray(index, np.uint32))
    value, _ = _Rows()(effects, places, errors, n)
    return value[0]
