"""`model` as it stands, compiled through the libraries' public calls alone."""

from __future__ import annotations

import nutpie
import pytensor

from hurex.stats.bayes.design import Design
from hurex.stats.bayes.model import build
from hurex.stats.bayes.priors import Priors


def for_nutpie(design: Design, priors: Priors) -> object:
    # Numba needs no C compiler. With fast maths, a seed would not always give the same draws.
    with pytensor.config.change_flags(cxx="", numba__fastmath=False):
        return nutpie.compile_pymc_model(build(design, priors))
