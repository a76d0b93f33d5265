"""Look-ups and sums as a sparse matrix that is data times a vector; and two vectors as one.

PyTensor's own indexing and joining take several operations each time, and each is compiled anew.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from hurex.stats.bayes.graph.kernel import Kernel, Variables


class Matrix(NamedTuple):
    """A sparse matrix in compressed rows (CSR), under SciPy's names."""

    indptr: TensorVariable
    indices: TensorVariable
    data: TensorVariable

    def __matmul__(self, vector: TensorVariable) -> TensorVariable:
        return _Product()(vector, *self)


def product(
    vector: np.ndarray, indptr: np.ndarray, indices: np.ndarray, data: np.ndarray
) -> np.ndarray:
    """The product M v of a CSR matrix and a vector."""
    result = np.empty(len(indptr) - 1)
    for row in range(len(result)):
        total = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            total += data[entry] * vector[indices[entry]]
        result[row] = total
    return result


def product_gradient(
    grad: np.ndarray, vector: np.ndarray, indptr: np.ndarray, indices: np.ndarray, data: np.ndarray
) -> np.ndarray:
    """M' grad, which is the gradient of `product` with respect to its vector."""
    result = np.zeros(len(vector))
    for row in range(len(grad)):
        of_row = grad[row]
        for entry in range(indptr[row], indptr[row + 1]):
            result[indices[entry]] += data[entry] * of_row
    return result


class _Product(Kernel):
    """The operation M v."""

    loops = product

    def backward(self, inputs: Variables, outputs: Variables, grads: Variables) -> Variables:
        """Multiplies the gradient by the transposed matrix."""
        return [_ProductGradient()(grads[0], *inputs)]


class _ProductGradient(Kernel):
    """The operation M' grad."""

    loops = product_gradient


def joined(first: TensorVariable, second: TensorVariable) -> TensorVariable:
    """The two vectors as one, end to end."""
    return _Joined()(first, second)


class _Joined(Kernel):
    """The operation that concatenates two vectors."""

    varying = 2  # both inputs have a gradient

    @staticmethod
    def loops(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Concatenates the vectors."""
        return np.concatenate((first, second))

    def backward(self, inputs: Variables, outputs: Variables, grads: Variables) -> Variables:
        """Splits the gradient where the vectors were joined."""
        return list(_Split()(grads[0], inputs[0]))


class _Split(Kernel):
    """The operation that undoes `_Joined`, for its gradient."""

    results = (pt.dvector, pt.dvector)

    @staticmethod
    def loops(whole: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Splits `whole` after the length of `first`."""
        return whole[: len(first)].copy(), whole[len(first) :].copy()
