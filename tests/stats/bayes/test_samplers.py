"""The stated model, sampled on request or for want of the guided one."""

import numpy as np
import pytest

from hurex import UsageError
from hurex.stats.bayes.sampler import quiet
from tests.notices import codes
from tests.stats.helpers import load

pytestmark = pytest.mark.slow


@pytest.fixture
def crews(store):
    tasks = ["Diagnosing"] * 4 + ["Predicting"] * 4
    return load(store, [2, 5, 1, 3, 0, 1, 2, 0], 40, crew=list("ABCD") * 2, task_type=tasks)


@pytest.mark.usefixtures("one_try")
def test_the_two_samplers_agree(crews):
    guided, stated = (crews.bayes(sampler=each, draws=2_000) for each in ("guided", "stated"))
    assert (guided.posterior.sampler, stated.posterior.sampler) == ("guided", "stated")
    assert "stated_sampler" in codes(stated)
    with quiet():
        import arviz

        for name in ("cell_logit", "sd_task", "sd_crew", "crew_effect"):
            ours, theirs = (each.posterior.draws[name] for each in (guided, stated))
            errors = [arviz.mcse(r.idata, var_names=name)[name].values for r in (guided, stated)]
            assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 4 * np.hypot(*errors)).all()
            assert ours.std(axis=0) == pytest.approx(theirs.std(axis=0), rel=0.1)


@pytest.mark.parametrize("gone", ["PyTensor's jit_fn", "nutpie's _n_dim"])
@pytest.mark.usefixtures("few_draws")
def test_a_private_name_that_is_gone_leaves_the_public_way(store, monkeypatch, gone):
    with quiet():
        import nutpie.compile_pymc

        from hurex.stats.bayes.graph import cache, compiled, translation

    if "jit_fn" in gone:
        monkeypatch.setattr(compiled, "_loaded", {})
        monkeypatch.setattr(compiled, "_evaluate", lambda dimension, point, out, logp, data: 0)
        monkeypatch.setattr(compiled, "_translated", translation.translated)
        monkeypatch.setattr(cache, "folder_for", lambda version: None)
        monkeypatch.setattr(translation, "compile_graph", lambda *given, **more: object())
    else:
        real = nutpie.compile_pymc.CompiledPyMCModel.__init__

        def init(self, **fields):
            if fields["user_data"].dtype == np.int64:  # ours; nutpie's own is a record
                raise TypeError("unexpected keyword argument '_n_dim'")
            real(self, **fields)

        monkeypatch.setattr(nutpie.compile_pymc.CompiledPyMCModel, "__init__", init)
    result = load(store, [30], 1000).bayes("Diagnosing")
    assert result.posterior.sampler == "stated"
    assert "fast_sampler_unavailable" in codes(result)
    assert result.table["mean"][0] == pytest.approx(0.03, rel=0.1)


def test_a_sampler_is_refused_where_it_has_no_meaning(crews):
    with pytest.raises(UsageError, match="stated"):
        crews.bayes(sampler="plain")
    with pytest.raises(UsageError, match="does not sample"):
        crews.calibrate(method="firth", sampler="stated")
