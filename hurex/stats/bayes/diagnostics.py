"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), for many variables.

These are ArviZ's figures, and a test holds them equal. ArviZ takes one variable at a time, which
for the 1,500 of `bayes` on the synthetic log takes 11 s, and adds over a fifth to the command.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

_PORTION, _THREADS = 32, 4


class Mixing(NamedTuple):
    """A value for each variable."""

    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def mixing(draws: np.ndarray) -> Mixing:
    """`draws` are chains by draws by variables."""
    portions = np.array_split(draws, draws.shape[2] // _PORTION + 1, axis=2)
    with ThreadPoolExecutor(_THREADS) as pool:
        return Mixing(*np.hstack(list(pool.map(_of_portion, portions))))


def _of_portion(draws: np.ndarray) -> np.ndarray:
    draws = np.ascontiguousarray(draws.transpose(2, 0, 1))
    half = draws.shape[2] // 2
    halves = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    limits = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    # Chains that never moved give no number, which fails the checks.
    with np.errstate(all="ignore"):
        tail = np.minimum(*(_ess(1.0 * (halves <= limit)) for limit in limits))
        return np.array([np.maximum(_r_hat(bulk), _r_hat(folded)), _ess(bulk), tail])


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    """Of the ranks within each variable. Equal draws share the mean of their ranks."""
    flat = chains.reshape(len(chains), -1)
    size, order = flat.shape[1], np.argsort(flat, axis=1)
    is_new = np.ones(flat.shape, bool)
    is_new[:, 1:] = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) != 0
    starts = np.flatnonzero(is_new)
    ties = np.diff(starts, append=flat.size)
    twice_rank = np.repeat(2 * (starts % size) + ties + 1, ties).reshape(flat.shape)
    table = ndtri((np.arange(2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, table[twice_rank], axis=1)
    return scores.reshape(chains.shape)


def _variances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within a chain, and over all."""
    length, within = chains.shape[2], chains.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + chains.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(chains: np.ndarray) -> np.ndarray:
    within, overall = _variances(chains)
    return np.asarray(np.sqrt(overall / within))


def _ess(chains: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs while those stay positive and fall (Geyer 1992)."""
    _, number, length = chains.shape
    within, overall = _variances(chains)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(chains - chains.mean(axis=2, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    rho = 1 - (within[:, None] - fft.irfft(power, padded)[:, :length] / length) / overall[:, None]
    rho[:, 0] = 1
    count = (length - 1) // 2
    even = rho[:, : 2 * count : 2]
    pairs = even + rho[:, 1 : 2 * count : 2]
    ended = pairs <= 0
    ended[:, -1] = True
    last, rows = ended.argmax(axis=1), np.arange(len(chains))
    summed = np.minimum.accumulate(pairs, axis=1).sum(
        axis=1, where=np.arange(count) < last[:, None]
    )
    rest = np.where(pairs[rows, last] >= 0, even[rows, last], even[rows, last].clip(0))
    total = number * length
    return np.asarray(total / np.maximum(2 * summed - 1 + rest, 1 / np.log10(total)))
