"""Where the variables of `model` lie in the vectors of `guided`.

`model` is the PyMC model as it is stated, and `guided` the graph that is sampled in its place. In
that graph, the `level_*` vectors hold the tree of modes, activities, cells and crews in cells.
`leader_*` hold the crews, or the records if there are no crews. `record_*` hold the steps, and then
any other records. Of these vectors, `*_z` are standardised effects, `*_effect` are those times
their spread, and `*_total` are whole values in a tree, the parent's included. `stretched_z` has the
slopes' standardised effects.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hurex.stats.bayes.graph.layout import Layout

KEPT = (
    *("sd", "z_factor", "factor", "leader_z", "leader_effect", "record_z", "record_effect"),
    *("level_z", "level_effect", "level_total", "stretched_z", "slope_effect", "slope_total"),
    *("scenario_z", "scenario_effect", "scenario_cell_z", "scenario_cell_effect"),
)
"""The graph's vectors from which a draw is saved, in the order in which they are written."""


class Variable(NamedTuple):
    """A variable of the stated model, as the entries at `places` of one of the graph's vectors."""

    name: str
    dim: str | None
    """The variable's dimension, or None for a scalar."""
    vector: str
    places: np.ndarray


def variables_of(layout: Layout) -> list[Variable]:
    """The stated model's variables that this design has, in the order of `KEPT`."""
    levels, slopes, cells = layout.levels, layout.slopes, np.arange(layout.factors)
    variables = [
        Variable(f"sd_{name}", "coefficient" if name == "effect_task" else None, "sd", places)
        for name, places in layout.spreads.items()
    ]
    variables += [
        Variable("mode_logit", "mode", "level_total", levels["mode"]),
        Variable("cell_logit", "cell", "level_total", levels["cell"]),
        Variable("z_activity", "activity", "level_z", levels["activity"]),
        Variable("z_task", "cell", "level_z", levels["cell"]),
        Variable("z_crew_cell", "crew_cell", "level_z", levels["crew_cell"]),
        Variable("crew_cell_effect", "crew_cell", "level_effect", levels["crew_cell"]),
        Variable("z_factor", "cell", "z_factor", cells),
        Variable("cell_factor", "cell", "factor", cells),
        Variable("z_effect", "coefficient", "stretched_z", slopes["coefficient"]),
        Variable("beta", "coefficient", "slope_total", slopes["coefficient"]),
        Variable("z_deviation", "task_coefficient", "stretched_z", slopes["task_coefficient"]),
        Variable("deviation", "task_coefficient", "slope_effect", slopes["task_coefficient"]),
    ]
    for name in filter(None, [layout.design.leader, *layout.design.crossed_groups]):
        prefix = "leader" if name == layout.design.leader else name
        places = np.arange(layout.size[name])
        if prefix == "record":
            places += layout.crossed["step"]  # the number of steps, which come first
        elif prefix == "step":
            prefix = "record"
        variables.append(Variable(f"z_{name}", name, f"{prefix}_z", places))
        variables.append(Variable(f"{name}_effect", name, f"{prefix}_effect", places))
    present = [variable for variable in variables if len(variable.places)]
    return sorted(present, key=lambda variable: KEPT.index(variable.vector))
