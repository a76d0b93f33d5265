"""Reading a whole export as a model."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hurex.errors import refuse
from hurex.names import listed
from hurex.notices import note
from hurex.psa.mard import events, worksheets
from hurex.psa.mard.files import File, read_files, suffix_of
from hurex.psa.mard.lists import KIND_OF, read_lists
from hurex.psa.model import FAULT_TREE, SEQUENCE, USUAL, Model, Outcome, parse_terms

_HOUSE = {"<TRUE>": 1.0, "<PASS>": 1.0, "<FALSE>": 0.0}
"""SAPHIRE's house events, which a cut set may have though no .BEI file lists them."""


def read(path: Path, kinds: Collection[str]) -> Model:
    """Reads an export, with the cut sets of only these `kinds` of outcome."""
    lists = [suffix for suffix, kind in KIND_OF.items() if kind in kinds]
    of_sequences = (".eta", ".sqa") if SEQUENCE in kinds else ()
    files = read_files(
        path, [".bei", ".bed", ".bea", ".beh", ".fay", ".ftc", *lists, *of_sequences]
    )

    def files_of(suffix: str) -> list[File]:
        return [file for file in files if suffix_of(file.name) == suffix]

    if not files_of(".bei"):
        message = "it has no .BEI file, which holds the probabilities. Export the basic events too."
        raise refuse(path.name or str(path), message)
    values = events.read_values(files_of(".bei"))
    values = {(n, USUAL): events.Value(p, False, False) for n, p in _HOUSE.items()} | values
    names = {name: code for code, name in enumerate(dict.fromkeys(name for name, _ in values))}
    derived = {name for (name, _), value in values.items() if value.derived}
    if derived and ".ftc" not in lists:
        lists.append(".ftc")
    outcomes = [
        outcome
        for suffix in lists
        for file in files_of(suffix)
        for outcome in read_lists(file, KIND_OF[suffix], names)
    ]
    initiators, totals = (
        events.read_initiators(files_of(".eta")),
        events.read_totals(files_of(".sqa")),
    )
    fault_trees = [each for each in outcomes if each.kind == FAULT_TREE]
    outcomes = [
        _complete_sequence(o, initiators, totals, names) for o in outcomes if o.kind in kinds
    ]

    by_analysis, table = _event_values(values, names, initiators.values())
    described = events.read_descriptions(files_of(".bed"))
    trees = dict.fromkeys(each.tree for each in outcomes if each.tree)
    notices = []
    if lacking := [tree for tree in trees if not initiators.get(tree)]:
        notices.append(
            note(
                "initiator_unknown",
                "No .ETA file names the initiator of {trees:list:5}. So the totals of those "
                "sequences are chances given it, and not frequencies.",
                trees=lacking,
            )
        )
    return Model(
        name=events.project_of(files_of(".bei")[0]),
        events=table.assign(description=[described.get(name, "") for name in names]),
        values=by_analysis,
        values_file=listed(file.name for file in files_of(".bei")),
        outcomes=outcomes,
        worksheets=worksheets.read_worksheets(files_of(".beh")) if files_of(".beh") else None,
        substitutions=list(worksheets.read_substitutions(files_of(".fay"))),
        templates=events.read_templates(files_of(".bea")),
        derived={
            names[n]: [each for each in fault_trees if each.name == n] for n in sorted(derived)
        },
        notices=notices,
        synthetic=any(text.startswith("SYNTHETIC:") for text in described.values()),
    )


def _event_values(
    values: Mapping[tuple[str, str], events.Value], names: dict[str, int], initiators: Iterable[str]
) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
    """`Model.values`, and `Model.events` without its descriptions. `names` has each one's code."""
    by_analysis = {kind: np.full(len(names), np.nan) for kind in {kind for _, kind in values}}
    frequency, uncertain = np.zeros((2, len(names)), bool)
    for (name, analysis), value in values.items():
        by_analysis[analysis][names[name]] = value.value
        frequency[names[name]] |= value.frequency
        uncertain[names[name]] |= value.uncertain
    frequency[[names[name] for name in initiators if name in names]] = True
    table = pd.DataFrame({"event": list(names), "frequency": frequency, "uncertain": uncertain})
    return by_analysis, table


def _complete_sequence(
    outcome: Outcome,
    initiators: dict[str, str],
    totals: dict[tuple[str, str], float],
    names: dict[str, int],
) -> Outcome:
    """A sequence with its initiator and its stated total, which other files hold."""
    if not (initiator := initiators.get(outcome.tree)):
        return outcome
    return replace(
        outcome,
        cut_sets=outcome.cut_sets.with_term(parse_terms([initiator], names)[0]),
        stated=totals.get((outcome.name, outcome.analysis), math.nan),
    )
