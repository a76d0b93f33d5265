"""The graph that is sampled has the density of the model that is stated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hurex
from hurex.stats.bayes.priors import Priors
from hurex.stats.bayes.sampler import Sampler, quiet

TASKS = ["Diagnosing", "Predicting", "Dynamic manipulation"]
PRIORS = Priors(0.01, 1.1, 0.7, 1.2, 0.4, 0.6, 0.8, 0.9, 0.3, 0.2)


def mixed_counts(columns):
    """Every kind of row: with a crew and a record, with one of them, and with neither."""
    random = np.random.default_rng(3)
    rows = pd.DataFrame({"task_type": TASKS * 8, "record": np.arange(24) // 3})
    rows = rows.assign(
        crew=(rows.record // 2).astype(str).mask(rows.record >= 6),
        record=rows.record.astype(str).mask(rows.record.isin([0, 7])),
        sparh_stress=random.choice(["nominal", "high"], 24),
        steps=random.integers(1, 5, 24),
        noise=np.where(rows.task_type == TASKS[0], random.choice(["yes", "no"], 24), "no"),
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


@pytest.mark.parametrize(
    ("command", "columns"),
    [
        ("bayes", None),
        ("bayes", []),
        ("bayes", ["record"]),
        ("effects", ["crew", "record", "sparh_stress", "steps", "noise"]),
        ("calibrate", ["crew", "record", "sparh_stress"]),
    ],
)
def test_the_two_densities_differ_by_a_constant(command, columns, opera, monkeypatch):
    store = opera if columns is None else hurex.open()
    if columns is not None:
        rows = mixed_counts(columns)
        named = rows.get("record", rows.task_type).notna()
        store.load([part for _, part in rows.groupby(named)])
    design = design_of(store, command, monkeypatch)
    with quiet():
        import pytensor
        from pytensor.compile.mode import Mode

        from hurex.stats.bayes import guided, model

        stated, sampled = model.build(design, PRIORS), guided.build(design)
        # Guides from other counts are poor ones, which must not matter.
        data = guided.data_for(replace(design, errors=design.errors // 2), PRIORS)
        for variable in sampled.data_vars:
            variable.set_value((data | {"errors": design.errors * 1.0})[variable.name])
        python = {"mode": Mode("py", "merge"), "on_unused_input": "ignore"}
        values = sampled.replace_rvs_by_values([sampled[rv.name] for rv in stated.free_RVs])
        values = [
            pytensor.tensor.log(value) if rv.name.startswith("sd_") else value
            for rv, value in zip(stated.free_RVs, values, strict=True)
        ]
        to_stated = pytensor.function(sampled.value_vars, values, **python)
        sampled_density = pytensor.function(sampled.value_vars, sampled.logp(), **python)
        stated_density = pytensor.function(stated.value_vars, stated.logp(), **python)
        shapes = [sampled.eval_rv_shapes()[v.name] for v in sampled.value_vars]

    sizes = [int(np.prod(shape)) for shape in shapes]

    def unpacked(point):
        parts = np.split(point, np.cumsum(sizes)[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def mapped(point):
        return np.concatenate([np.ravel(each) for each in to_stated(*unpacked(point))])

    gaps = []
    for point in np.random.default_rng(0).normal(0, 0.6, (3, sum(sizes))):
        steps = np.eye(len(point)) * 1e-5
        jacobian = np.array([mapped(point + h) - mapped(point - h) for h in steps]) / 2e-5
        exact = stated_density(*to_stated(*unpacked(point))) + np.linalg.slogdet(jacobian)[1]
        gaps.append(float(sampled_density(*unpacked(point)) - exact))
    assert gaps == pytest.approx([gaps[0]] * 3, abs=1e-5)
