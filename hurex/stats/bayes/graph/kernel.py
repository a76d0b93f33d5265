"""PyTensor operations that are written as plain loops, for numba to compile."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.tensor import TensorType, TensorVariable

Variables = Sequence[TensorVariable]


class Kernel(Op):  # type: ignore[misc]
    """A PyTensor operation whose work is done by `loops`, a function from arrays to new arrays."""

    __props__ = ()
    loops: ClassVar[Callable[..., Any]]
    results: ClassVar[tuple[TensorType, ...]] = (pt.dvector,)
    varying: ClassVar[int] = 1
    """So many of the inputs, counted from the first, have a gradient. The others are data."""

    def backward(self, inputs: Variables, outputs: Variables, grads: Variables) -> Variables:
        """The gradient for each varying input, from that for each output."""
        raise NotImplementedError

    def make_node(self, *inputs: TensorVariable) -> Apply:
        """PyTensor's hook: the node that applies this operation to these inputs."""
        return Apply(self, list(inputs), [kind() for kind in self.results])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[object]]) -> None:
        """PyTensor's hook: runs the loops in plain Python."""
        results = type(self).loops(*inputs)
        for output, values in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            output[0] = values

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """PyTensor's hook: inputs by outputs, whether a gradient flows between them."""
        return [[index < self.varying] * len(self.results) for index in range(len(node.inputs))]

    def L_op(self, inputs: Variables, outputs: Variables, grads: Variables) -> Variables:
        """PyTensor's hook: the gradient for every input. Those that are data have none."""
        of_data = [DisconnectedType()() for _ in inputs[self.varying :]]
        return [*self.backward(inputs, outputs, grads), *of_data]


@functools.cache
def _compiled(loops: Callable[..., Any]) -> object:
    """The loops as numba compiles them. Dividing by zero gives inf or NaN, as in NumPy."""
    return numba_njit(loops, error_model="numpy")


@numba_funcify.register(Kernel)  # type: ignore[untyped-decorator]
def _for_numba(op: Kernel, **details: object) -> object:
    """Tells PyTensor's numba backend how to compile any `Kernel`."""
    return _compiled(type(op).loops)
