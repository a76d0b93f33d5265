"""Normal approximations of what the counts say about each effect, to guide the sampler.

An effect with no data is sampled non-centred. One with much data would then lie on a narrow ridge,
and a centred one in a funnel (Papaspiliopoulos et al. 2007). The model therefore measures each
effect from where its guide and its prior together would put it. That is only a change of
variables: a poor guide slows the sampler, and cannot change the posterior.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import logit

from hurex.stats.bayes.design import Design, Draws, thinned


def guides(design: Design, pilot: Draws | None) -> dict[str, np.ndarray]:
    """For each kind of effect, its precision, and its location weighted by that."""
    if pilot is None:
        p = design.cell_rates()[design.cell]
        at = {"cell_logit": logit(design.cell_rates())}
    else:
        few = thinned(pilot, 40)
        p = np.concatenate([design.fitted(few, rows).mean(axis=0) for rows in design.chunks()])
        at = {name: values.mean(axis=0) for name, values in pilot.items()}
    weight, residual = design.n * p * (1 - p), design.errors - design.n * p
    found: dict[str, np.ndarray] = {}

    def guide(name: str, precision: np.ndarray, score: np.ndarray, location: Any) -> None:
        found[f"precision_{name}"], found[f"weighted_{name}"] = (
            precision,
            precision * location + score,
        )

    for name, codes in design.groups.items():
        sums = [np.bincount(codes + 1, each)[1:] for each in (weight, residual)]
        guide(name, sums[0], sums[1], at.get(f"{name}_effect", 0.0))
    location = at["cell_logit"] + at.get("group_average", 0)
    if x := design.covariates:
        # The data pins a cell where its errors are, which for a separated level is elsewhere.
        share = weight if pilot else design.errors + weight / 10
        share = share / design.cell_sums(share).clip(1e-300)[design.cell]
        seen = np.zeros((len(design.cells), len(x.table)))
        for block in x.index:
            np.add.at(seen, (design.cell, block), share)
        average, beta = seen @ x.table, at.get("beta", np.zeros(len(x.names)))
        found["average_context"] = average - x.offset
        location = location + found["average_context"] @ beta
        precision, score = np.zeros((2, len(x.names)))
        for rows in design.chunks():
            centred = x.rows(rows) - average[design.cell[rows]]
            precision += weight[rows] @ centred**2
            score += residual[rows] @ centred
        guide("effect", precision, score, beta)
    guide("task", design.cell_sums(weight), design.cell_sums(residual), location)
    return found
