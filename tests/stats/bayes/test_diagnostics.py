"""The checks on the chains, from ArviZ's R-hat and effective sample sizes."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lfilter

from hurex.stats.bayes.sampler import Diagnostics, diagnose
from tests.files import ROOT

NOISE = np.random.default_rng(1).normal(size=(4, 5_000, 2))


def beside_a_good_one(chains):
    return diagnose(np.stack([NOISE[..., 0], chains], axis=2), divergences=0)


def test_independent_draws_pass():
    checks = diagnose(NOISE, divergences=0)
    assert checks.converged
    assert [checks.ess_bulk, checks.ess_tail] == pytest.approx([20_000] * 2, rel=0.1)
    assert not diagnose(NOISE, divergences=1).converged


def test_the_sample_size_is_that_of_the_worst_quantity():
    """An AR(1) chain with the coefficient r has N (1 - r) / (1 + r) effective draws."""
    checks = beside_a_good_one(lfilter([1], [1, -0.7], NOISE[..., 1]))
    assert checks.ess_bulk == pytest.approx(20_000 * 0.3 / 1.7, rel=0.1)


def test_the_tails_are_the_5th_and_95th_percentiles():
    """The figures are ArviZ 0.23's defaults, and must be the same under ArviZ 1."""
    checks = beside_a_good_one(lfilter([1], [1, -0.95], NOISE[..., 1]))
    expected = [1.0063588, 442.9041, 1044.5501]
    assert [checks.r_hat, checks.ess_bulk, checks.ess_tail] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("shift", "scale"), [(1, 1), (0, 3)])
def test_a_chain_with_another_centre_or_spread_fails(shift, scale):
    chains = NOISE[..., 1].copy()
    chains[0] = shift + scale * chains[0]
    assert beside_a_good_one(chains).r_hat > 1.01


def test_chains_that_never_moved_fail():
    assert not beside_a_good_one(np.ones((4, 5_000))).converged
    assert len(Diagnostics(np.nan, np.nan, np.nan, divergences=0).faults) == 2


@pytest.mark.parametrize(
    ("checks", "code", "severity"),
    [
        (Diagnostics(1.01, 400, 400, 0), "sampling_passed", "routine"),
        (Diagnostics(1.01, 400, 400, 0, retried=True), "sampling_retried", "note"),
        (Diagnostics(1.011, 400, 400, 0, retried=True), "sampling_failed", "doubt"),
        (Diagnostics(1.01, 400, 399, 0, retried=True), "sampling_failed", "doubt"),
    ],
)
def test_only_failed_sampling_is_a_doubt(checks, code, severity):
    notice = checks.notice()
    assert (notice.code, notice.severity, notice.values["r_hat"]) == (code, severity, checks.r_hat)


QUIET = """import sys
import numpy as np
from hurex.stats.bayes.sampler import diagnose

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        print(event)
        raise OSError

sys.addaudithook(refuse)
diagnose(np.random.default_rng(0).normal(size=(4, 100, 1)), divergences=0)
"""


@pytest.mark.slow
def test_arviz_prints_nothing_and_connects_to_nothing(tmp_path, monkeypatch):
    """With an empty cache folder, ArviZ 0.23 would give its warning of the day."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", QUIET], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
