"""The graph that is sampled has the density of the model that is stated."""

import ctypes
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hurex
from hurex.stats.bayes.graph import inputs
from hurex.stats.bayes.graph.layout import Layout, count
from hurex.stats.bayes.graph.packing import pack
from hurex.stats.bayes.priors import Priors
from hurex.stats.bayes.sampler import Sampler, quiet

pytestmark = pytest.mark.slow

TASKS = ["Diagnosing", "Predicting", "Dynamic manipulation"]
PRIORS = Priors(0.01, 1.1, 0.7, 1.2, 0.4, 0.6, 0.8, 0.9, 0.3, 0.2, 0.55, 0.35, 0.45, 0.65)


def mixed_counts(columns):
    """Every kind of row: with a crew and a record, with one of them, and with neither."""
    random = np.random.default_rng(3)
    rows = pd.DataFrame({"task_type": TASKS * 8, "record": np.arange(24) // 3})
    rows = rows.assign(
        crew=(rows.record // 2).astype(str).mask(rows.record >= 6),
        record=rows.record.astype(str).mask(rows.record.isin([0, 7])),
        scenario=(rows.record % 3).astype(str).mask(rows.record == 5),
        sparh_stress=random.choice(["nominal", "high"], 24),
        steps=random.integers(1, 5, 24),
        noise=np.where(rows.task_type == TASKS[0], random.choice(["yes", "no"], 24), "no"),
        sparh_ergonomics=np.where(rows.index % 5, "nominal", "poor"),
        procedure="P",
        step=(rows.record % 2 * 3 + rows.index % 3).astype(str).mask(rows.record == 4),
    )
    counts = {"opportunities": 60, "eoo": random.poisson(3, 24), "eoc": random.poisson(2, 24)}
    return rows[["task_type", *columns]].assign(**counts)


class Designed(Exception):
    pass


def design_of(store, command, monkeypatch):
    def stop(self, design, *rest, **options):
        raise Designed(design)

    monkeypatch.setattr(Sampler, "__init__", stop)
    with pytest.raises(Designed) as caught:
        getattr(store, command)()
    return caught.value.args[0]


class Compiled:
    """The machine code that nutpie calls, with poor guides, which must not matter."""

    def __init__(self, design, slack=0.3):
        with quiet():
            from hurex.stats.bayes.graph.compiled import functions

            layout = Layout(design)
            poor = inputs._guides(Layout(replace(design, errors=design.errors // 2)), None)
            poor["slope_slack"] = np.full(count(layout.slopes), slack * layout.student)
            poor["slope_slack"][layout.slopes["task_coefficient"]] = 0
            self.packed = pack(layout, inputs.arrays(layout, PRIORS) | poor)
            self.function = functions(self.packed.contents).density.ctypes

    def call(self, dimension, point, size):
        out, logp = np.zeros(size), np.zeros(1)
        vectors = [a.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for a in (point, out, logp)]
        return self.function(dimension, *vectors, self.packed.block.ctypes.data), logp[0], out

    def density(self, point):
        status, logp, gradient = self.call(len(point), point, len(point))
        assert status == 0
        return logp, gradient

    def variables(self, point):
        ends = np.cumsum([len(each.places) for each in self.packed.variables])
        parts = np.split(self.call(0, point, ends[-1])[2], ends[:-1])
        named = zip(self.packed.variables, parts, strict=True)
        return {each.name: part if each.dim else part[0] for each, part in named}


@pytest.fixture(
    params=[
        ("bayes", None),
        ("bayes", []),
        ("bayes", ["record"]),
        ("bayes", ["crew"]),
        ("bayes", ["scenario"]),
        ("effects", ["crew", "record", "scenario", "steps", "noise"]),
        ("effects", ["sparh_stress", "steps"]),
        ("effects", ["record", "steps", "noise"]),
        ("effects", ["crew", "record", "sparh_stress", "steps", "noise"]),
        ("calibrate", ["crew", "record", "scenario", "sparh_stress", "sparh_ergonomics"]),
        ("calibrate", ["crew", "record", "scenario", "procedure", "step", "sparh_stress"]),
        ("effects", ["procedure", "step", "sparh_stress"]),
    ],
    ids=str,
)
def design(request, opera, monkeypatch):
    command, columns = request.param
    store = opera if columns is None else hurex.open()
    if columns is not None:
        rows = mixed_counts(columns)
        named = rows.get("record", rows.task_type).notna()
        store.load([part for _, part in rows.groupby(named)])
    return design_of(store, command, monkeypatch)


def test_steps_are_modelled_only_if_most_rows_name_one(store, monkeypatch):
    rows = mixed_counts(["crew", "record", "procedure", "step", "steps"]).dropna()
    store.load(rows)
    assert "step" in design_of(store, "effects", monkeypatch).groups
    store.load(rows.drop(columns="step").assign(record="B" + rows.record, opportunities=99))
    assert "step" not in design_of(store, "effects", monkeypatch).groups


def slopes(function, point):
    steps = np.eye(len(point)) * 1e-5
    return np.array([function(point + h) - function(point - h) for h in steps]) / 2e-5


def gaps(design):
    """Between the two log densities at three points. They may differ only by a constant."""
    compiled = Compiled(design)
    with quiet():
        import pytensor
        from pytensor.compile.mode import Mode

        from hurex.stats.bayes import model

        stated = model.build(design, PRIORS)
        outputs = [stated.logp(), *stated.replace_rvs_by_values(stated.deterministics)]
        stated_at = pytensor.function(stated.value_vars, outputs, mode=Mode("py", "merge"))

    def stated_point(point):
        found, names = compiled.variables(point), [rv.name for rv in stated.free_RVs]
        return [np.log(found[name]) if name.startswith("sd_") else found[name] for name in names]

    found_gaps = []
    for point in np.random.default_rng(0).normal(0, 0.6, (3, compiled.packed.size)):
        (logp, *derived), found = stated_at(*stated_point(point)), compiled.variables(point)
        assert set(found) == {each.name for each in (*stated.free_RVs, *stated.deterministics)}
        for variable, values in zip(stated.deterministics, derived, strict=True):
            assert found[variable.name] == pytest.approx(values, abs=1e-10)
        jacobian = slopes(lambda at: np.hstack(stated_point(at)), point)
        found_gaps.append(compiled.density(point)[0] - logp - np.linalg.slogdet(jacobian)[1])
    return found_gaps


def test_the_two_models_agree(design):
    assert np.ptp(gaps(design)) < 1e-5


@pytest.fixture
def full_design(store, monkeypatch):
    rows = mixed_counts(["crew", "record", "steps", "noise"])
    store.load(rows.dropna())
    return design_of(store, "effects", monkeypatch)


def test_a_changed_constant_reaches_both_models(full_design, monkeypatch):
    with quiet():
        from hurex.stats.bayes import model, priors
    for name, value in (("CELL_FACTOR_SD", 0.8), ("EFFECT_DF", 6)):
        assert getattr(model, name) is getattr(inputs, name) is getattr(priors, name)
        for module in (model, inputs):
            monkeypatch.setattr(module, name, value)
    assert np.ptp(gaps(full_design)) < 1e-5


def test_a_prior_changed_in_the_stated_model_alone_is_caught(full_design, monkeypatch):
    with quiet():
        from hurex.stats.bayes import model
    monkeypatch.setattr(model, "EFFECT_DF", 4)
    assert np.ptp(gaps(full_design)) > 1e-3


def test_the_gradient_is_the_slope_of_the_density(design):
    compiled = Compiled(design)
    point = np.random.default_rng(1).normal(0, 0.6, compiled.packed.size)
    expected = slopes(lambda at: compiled.density(at)[0], point)
    assert compiled.density(point)[1] == pytest.approx(expected, abs=1e-6)
    for far in (np.inf, np.nan):
        point[-1] = far
        assert compiled.call(len(point), point, len(point))[0] > 0


def test_rounding_makes_no_false_mode_far_out_in_students_tail(store, monkeypatch):
    """On real data a chain once stuck there, at a standard effect of 1E12 and a spread of 1E-18."""
    store.load(mixed_counts(["sparh_stress", "steps"]))
    design = design_of(store, "effects", monkeypatch)
    compiled, layout = Compiled(design, slack=0), Layout(design)
    free = {name: np.full(size, 0.5) for name, size in layout.free().items()}
    free["sd__"][layout.spreads["effect"]] = -60

    def density(place):
        free["student__"][0] = place
        return compiled.density(np.hstack(list(free.values())))[0]

    # There z is exp(place / 2), and the density in it falls as 1 / z⁴.
    assert density(56) - density(20) == pytest.approx(-1.5 * 36, abs=1e-6)
