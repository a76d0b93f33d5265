"""Normal approximations of what the counts say about each effect, to guide the sampler.

An effect with no data is sampled non-centred. One with much data would then lie on a narrow ridge,
and a centred one in a funnel (Papaspiliopoulos et al. 2007). The model therefore measures each
effect from where its guide and its prior together would put it. That is only a change of
variables: a poor guide slows the sampler, and cannot change the posterior.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from hurex.stats.bayes.design import Design, Draws, thinned


def guides(design: Design, pilot: Draws | None) -> dict[str, np.ndarray]:
    """For each kind of effect, two rows: precision, and precision times location."""
    if pilot is None:
        p = design.cell_rates()[design.cell]
        at = {"cell_logit": logit(design.cell_rates())}
    else:
        few = thinned(pilot, 40)
        p = np.concatenate([design.fitted(few, rows).mean(axis=0) for rows in design.chunks()])
        at = {name: values.mean(axis=0) for name, values in pilot.items()}
    weight, residual = design.n * p * (1 - p), design.errors - design.n * p

    def guide(precision: np.ndarray, score: np.ndarray, location: np.ndarray | float) -> np.ndarray:
        return np.array([precision, precision * location + score])

    location = at["cell_logit"] + at.get("shift", 0)
    found = {"task": guide(design.cell_sums(weight), design.cell_sums(residual), location)}
    for name, codes in design.groups.items():
        sums = [np.bincount(codes + 1, each)[1:] for each in (weight, residual)]
        found[name] = guide(sums[0], sums[1], at.get(f"{name}_effect", 0.0))
    if (x := design.covariates) and x.prior_mean is None:
        precision, score = np.zeros((2, len(x.names)))
        for rows in design.chunks():
            centred = x.rows(rows) - x.offset[design.cell[rows]]
            precision, score = (
                precision + weight[rows] @ centred**2,
                score + residual[rows] @ centred,
            )
        found["effect"] = guide(precision, score, at.get("beta", 0.0))
    return found
