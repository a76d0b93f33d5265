"""The rows' likelihood is SciPy's binomial, and its gradient that one's."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from hurex.stats.bayes.graph.row_plan import row_plan
from hurex.stats.bayes.sampler import quiet

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("scale", [0.1, 3])
def test_value_and_gradient(scale):
    with quiet():
        from hurex.stats.bayes.graph.rows import value_and_gradient

    random = np.random.default_rng(1)
    effects, index = random.normal(0, scale, 9), random.integers(0, 9, (1_500, 3))
    n = random.choice([0.0, 1, 1, 1, 40], len(index))
    errors = random.binomial(n.astype(int), 0.3)

    def exact(at):
        eta = at[index].sum(axis=1)
        # Counting the rarer outcome keeps SciPy's digits.
        rarer = np.where(eta > 0, n - errors, errors)
        return (
            stats.binom.logpmf(rarer, n, special.expit(-abs(eta))) - np.log(special.comb(n, errors))
        ).sum()

    plan = row_plan(index.T, errors, n, len(effects))
    assert len(plan.pairs)
    value, gradient = value_and_gradient(effects, *(each.ravel() for each in plan))
    assert value == pytest.approx(exact(effects), rel=1e-12)
    assert gradient == pytest.approx(
        optimize.approx_fprime(effects, exact, 1e-6), rel=1e-4, abs=0.01
    )
