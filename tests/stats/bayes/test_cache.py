"""The cache of machine code, with a stand-in for the graph that compiles in a moment."""

import errno
import os
import shutil
import sys
from subprocess import PIPE, Popen

import pytest

from hurex.stats.bayes.graph import cache, compiled
from tests.files import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))


def load(version):
    """What the machine code answers, and whether it came from the cache."""

    def entry(dimension, point, out, logp, data):
        return version

    density = compiled._verified_density(entry, version)
    return density.ctypes(0, None, None, None, None), bool(density.cache_hits)


def file(version, suffix):
    (found,) = cache.folder_for(version).glob(f"*/*.{suffix}")
    return found


def test_a_second_run_loads_it():
    assert [load(1), load(1), load(2)] == [(1, False), (1, True), (2, False)]


def test_old_code_under_a_new_index_is_found_out():
    """Numba writes its index before its data, so a full disk could leave just this."""
    load(1), load(2)
    shutil.copyfile(file(1, "nbc"), file(2, "nbc"))
    cache.seal(cache.folder_for(2))
    assert [load(2)[0], load(2), load(2)] == [2, (2, False), (2, True)]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_heals(suffix, kept):
    load(1)
    damaged = file(1, suffix)
    os.truncate(damaged, int(kept * damaged.stat().st_size))
    assert [load(1), load(1)] == [(1, False), (1, True)]


def test_a_full_disk_costs_only_time(monkeypatch):
    def full(source, target):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert load(1) == (1, False)
    assert [load(1), load(1)] == [(1, False), (1, True)]


def test_two_first_runs_at_once():
    code = "from tests.stats.bayes.test_cache import load; print(load(1)[0])"
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    runs = [Popen([sys.executable, "-c", code], stdout=PIPE, text=True, env=env) for _ in range(2)]
    assert [each.communicate()[0] for each in runs] == ["1\n", "1\n"]
    assert [load(1)[0], load(1)] == [1, (1, True)]
