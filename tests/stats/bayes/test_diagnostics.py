"""The checks on the chains are ArviZ's."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hurex.stats.bayes.diagnostics import mixing
from hurex.stats.bayes.sampler import Diagnostics, quiet


@pytest.mark.parametrize("length", [10, 51, 1_000])
def test_they_equal_arviz(length):
    with quiet():
        import arviz as az

    random = np.random.default_rng(length)
    noise = random.normal(size=(6, 4, length))
    memories = zip((-0.6, 0, 0.3, 0.7, 0.95, 0.999), noise, strict=True)
    chains = [lfilter([1], [1, -memory], each) for memory, each in memories]
    apart = np.arange(4)[:, None]
    chains += [
        chains[1] + apart,
        chains[1] * (1 + apart),
        chains[3].round(1),
        np.exp(3 * chains[2]),
    ]
    found = mixing(np.stack(chains, axis=2))
    with quiet():
        data = az.convert_to_dataset({"x": np.stack(chains, axis=2)})
        assert found.r_hat == pytest.approx(az.rhat(data)["x"].to_numpy(), rel=1e-9)
        assert found.ess_bulk == pytest.approx(az.ess(data)["x"].to_numpy(), rel=1e-9)
        tail = az.ess(data, method="tail", prob=(0.05, 0.95))["x"].to_numpy()
        assert found.ess_tail == pytest.approx(tail, rel=1e-9)


def test_chains_that_never_moved_fail():
    (r_hat,), (bulk,), (tail,) = mixing(np.ones((4, 1_000, 1)))
    assert len(Diagnostics(r_hat, bulk, tail, divergences=0).faults) == 2
