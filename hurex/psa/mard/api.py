"""Reading a whole MAR-D export of SAPHIRE's as a model.

A file's ending says what it holds. For events: .BEI values, .BED descriptions, .BEA attributes and
.BEH SPAR-H worksheets. For cut sets: .ESC end states, .SQC sequences and .FTC fault trees. Further,
.ETA names the event trees' initiators, .SQA has the sequences' totals, and .FAY the rules.

`names` has each event's code, which is its index in the model, by its name. An analysis type, such
as fire, has its own values for some events. A derived event is the total of a fault tree.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hurex.errors import refuse
from hurex.names import listed
from hurex.notices import Notice, note
from hurex.psa.mard import events, worksheets
from hurex.psa.mard.files import File, read_files, suffix_of
from hurex.psa.mard.lists import KIND_OF, read_lists
from hurex.psa.model import FAULT_TREE, SEQUENCE, USUAL, Model, Outcome, parse_terms

_HOUSE = {"<TRUE>": 1.0, "<PASS>": 1.0, "<FALSE>": 0.0}
"""SAPHIRE's house events, which a cut set may have though no .BEI file lists them."""


def read(path: Path, kinds: Collection[str]) -> Model:
    """Reads an export, with the cut sets of only these `kinds` of outcome, such as `SEQUENCE`."""
    cut_set_suffixes = [suffix for suffix, kind in KIND_OF.items() if kind in kinds]
    sequence_suffixes = (".eta", ".sqa") if SEQUENCE in kinds else ()
    files = read_files(
        path,
        [".bei", ".bed", ".bea", ".beh", ".fay", ".ftc", *cut_set_suffixes, *sequence_suffixes],
    )

    def files_of(suffix: str) -> list[File]:
        return [file for file in files if suffix_of(file.name) == suffix]

    if not files_of(".bei"):
        message = "it has no .BEI file, which holds the probabilities. Export the basic events too."
        raise refuse(path.name or str(path), message)
    # By event name and analysis type. `USUAL` is the type whose values hold by default.
    values = {
        (name, USUAL): events.Value(p, frequency=False, uncertain=False)
        for name, p in _HOUSE.items()
    } | events.read_values(files_of(".bei"))
    names = {name: code for code, name in enumerate(dict.fromkeys(name for name, _ in values))}
    derived = {name for (name, _), value in values.items() if value.derived}
    if derived and ".ftc" not in cut_set_suffixes:  # Derived events need their fault trees.
        cut_set_suffixes.append(".ftc")
    outcomes = [
        outcome
        for suffix in cut_set_suffixes
        for file in files_of(suffix)
        for outcome in read_lists(file, KIND_OF[suffix], names)
    ]
    initiators = events.read_initiators(files_of(".eta"))
    stated_totals = events.read_totals(files_of(".sqa"))
    fault_trees = [each for each in outcomes if each.kind == FAULT_TREE]
    outcomes = [
        _complete_sequence(o, initiators, stated_totals, names) for o in outcomes if o.kind in kinds
    ]

    by_analysis, table = _event_values(values, names, initiators.values())
    descriptions = events.read_descriptions(files_of(".bed"))
    return Model(
        name=events.project_of(files_of(".bei")[0]),
        events=table.assign(description=[descriptions.get(name, "") for name in names]),
        values=by_analysis,
        values_file=listed(file.name for file in files_of(".bei")),
        outcomes=outcomes,
        worksheets=worksheets.read_worksheets(files_of(".beh")) if files_of(".beh") else None,
        substitutions=list(worksheets.read_substitutions(files_of(".fay"))),
        templates=events.read_templates(files_of(".bea")),
        derived={
            names[n]: [each for each in fault_trees if each.name == n] for n in sorted(derived)
        },
        notices=list(_on_unknown_initiators(outcomes, initiators)),
        synthetic=any(text.startswith("SYNTHETIC:") for text in descriptions.values()),
    )


def _on_unknown_initiators(outcomes: list[Outcome], initiators: dict[str, str]) -> Iterator[Notice]:
    """Yields a note on the sequences' event trees that have no entry in `initiators`."""
    trees = dict.fromkeys(each.tree for each in outcomes if each.tree)
    if lacking := [tree for tree in trees if not initiators.get(tree)]:
        yield note(
            "initiator_unknown",
            "No .ETA file names the initiator of {trees:list:5}. So the totals of those "
            "sequences are chances given it, and not frequencies.",
            trees=lacking,
        )


def _event_values(
    values: Mapping[tuple[str, str], events.Value], names: dict[str, int], initiators: Iterable[str]
) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
    """Returns the events' values for each analysis type, and a table of the events, both by code.

    `values` is by event name and analysis type. The table says whether an event is a frequency, and
    whether it has an uncertainty. The events named in `initiators` are always frequencies.
    """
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
    """A sequence with its initiator added to each cut set, and with SAPHIRE's total for it.

    `initiators` is by event tree, and `totals` by sequence and analysis type. Any other outcome, or
    a sequence whose tree has no known initiator, is returned as it is.
    """
    if not (initiator := initiators.get(outcome.tree)):
        return outcome
    (initiator_term,) = parse_terms([initiator], names)  # this adds a new name to `names`
    return replace(
        outcome,
        cut_sets=outcome.cut_sets.with_term(initiator_term),
        stated=totals.get((outcome.name, outcome.analysis), math.nan),
    )
