"""Turning `--psf`, `--exclude`, `--force` and `--nest` into the terms that a model may use."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from hurex.errors import UsageError
from hurex.names import key, listed, quote, split_names
from hurex.store.selection import Names, Selection, select


def term_specs(selection: Selection, names: Names) -> list[tuple[str, ...]]:
    """Each name as one attribute, or as the pair in "outer/inner"."""
    whole = {key(name) for name in selection.attributes if "/" in name}
    specs = []
    for text in split_names(names, selection.attributes):
        spec = tuple(map(selection.field, [text] if key(text) in whole else text.split("/")))
        if len(spec) > 2 or len(set(spec)) < len(spec):
            raise UsageError(f"{quote(text)}: a nested term is OUTER/INNER, with two attributes.")
        specs.append(spec)
    return specs


def psfs(selection: Selection) -> list[str]:
    """The attributes that are not free text."""
    return [name for name in selection.attributes if name not in selection.notes]


def unoffered(selection: Selection, psf: Names, used: Iterable[str]) -> list[str]:
    """A notice on the notes that a search over all attributes leaves out."""
    if psf or not (names := [name for name in selection.notes if name not in set(used)]):
        return []
    return [f"Taken as notes, being different in most rows: {listed(names)}. --psf tries one."]


def candidate_specs(
    selection: Selection, psf: Names, exclude: Names, nest: Names = None
) -> list[tuple[str, ...]]:
    """In the store's order, which breaks ties. Identifiers and notes take part only if named."""
    nested = term_specs(selection, nest)
    if any(len(spec) < 2 for spec in nested):
        raise UsageError("--nest takes OUTER/INNER, such as simulation_mode/contingency_action.")
    everything = [(name,) for name in selection.attributes]
    named = term_specs(selection, psf) or [(name,) for name in psfs(selection)]
    excluded = set(term_specs(selection, exclude)) | {spec[1:] for spec in nested}
    ordered = dict.fromkeys([*(spec for spec in everything if spec in named), *named, *nested])
    return [spec for spec in ordered if spec not in excluded]


def references(selection: Selection, given: Mapping[str, object] | None) -> dict[str, str]:
    """Each `--reference`, checked against the whole store; a single model may lack the level."""
    found = {selection.field(name): str(level) for name, level in (given or {}).items()}
    select(selection.catalog, selection.taxonomy, None, found)
    return found


def context_fields(selection: Selection) -> list[str]:
    """What tells one context of a counts table from another."""
    return [*psfs(selection), "crew", "scenario"]


def fold_field(selection: Selection, folds: int | str) -> int | str:
    return selection.field(folds) if isinstance(folds, str) else folds
