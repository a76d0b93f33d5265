"""Keeps the import paths of released modules that have since moved."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "ingest.delimited": ["tables.delimited"],
    "ingest.encoding": ["tables.encoding"],
    "ingest.grid": ["tables.grid"],
    "ingest.reader": ["tables.reader"],
    "ingest.structured": ["tables.structured"],
    "ingest.table": ["tables.table"],
    "ingest.values": ["tables.numbers", "ingest.attributes"],
    "ingest.workbook": ["tables.workbook"],
    "sparh.calibrated": ["sparh.calibration.new_profile", "sparh.calibration.rated"],
    "sparh.estimation": ["sparh.calibration.layout", "sparh.calibration.coefficients"],
    "sparh.population": ["sparh.simulation.population", "sparh.simulation.frequencies"],
    "sparh.profile_file": ["sparh.profile_reader", "sparh.profile", "sparh.listing"],
    "sparh.timelines": ["sparh.simulation.timelines"],
    "stats.bayes.cells": ["stats.bayes.heps", "stats.bayes.pooling"],
    "stats.candidates": ["stats.regression.candidates"],
    "stats.estimates": ["stats.regression.coefficients"],
    "stats.fit": ["stats.regression.models"],
    "stats.fit_validation": ["stats.regression.crossvalidation"],
    "stats.logistic": ["stats.regression.logistic"],
    "stats.stepwise": ["stats.regression.stepwise"],
    "stats.terms": ["stats.regression.terms"],
    "stats.validation": ["stats.holdout"],
    "store.variables": ["warehouse.variables"],
    "study": ["warehouse.study"],
    "warehouse.models": ["warehouse.api"],
}
"""For each old module under `hurex`, the modules that now hold what it had."""


class _Finder:
    """Python asks this last, and so only for a module that has no file."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package == "hurex" and rest in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks for an ordinary, empty module."""

    def exec_module(self, module: ModuleType) -> None:
        names = MOVED[module.__name__.removeprefix("hurex.")]
        homes = [importlib.import_module(f"hurex.{name}") for name in names]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in homes:
            vars(module).update((n, each) for n, each in vars(home).items() if n[0] != "_")


def keep_old_paths() -> None:
    sys.meta_path.append(_Finder())
