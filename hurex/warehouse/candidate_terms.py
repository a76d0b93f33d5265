"""Which attributes a regression may use as terms, from the options of its request."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.names import key, quote, split_names
from hurex.notices import Notice, doubt, note
from hurex.requests.shared import Names
from hurex.stats.regression.candidates import Spec, Variables
from hurex.store.selection import Selection, select
from hurex.taxonomy.attributes import TRACE


def choose(
    selection: Selection,
    *,
    psf: Names = None,
    exclude: Names = None,
    force: Names = None,
    nest: Names = None,
    reference: Mapping[str, object] | None = None,
    folds: int | str | None = None,
) -> Variables:
    """The terms that a model may use, by their names in the store.

    The attribute that assigns the folds is no candidate.
    """
    if isinstance(folds, str):
        folds = selection.field(folds)
    return Variables(
        free=[spec for spec in _candidates(selection, psf, exclude, nest) if spec != (folds,)],
        forced=_specs(selection, force),
        reference=_references(selection, reference),
        contexts=[*psfs(selection), "crew", "scenario"],
        folds=folds,
    )


def clustering(selection: Selection, cluster: str | None) -> str | None:
    """None, "auto", or the identifier or attribute whose levels are to be the clusters."""
    if not cluster or key(cluster) == "none":
        return None
    return "auto" if key(cluster) == "auto" else selection.field(cluster)


def _specs(selection: Selection, names: Names) -> list[Spec]:
    """Each name as one attribute, or as the pair in "outer/inner"."""
    names_with_slash = {key(name) for name in selection.attributes if "/" in name}
    specs = []
    for text in split_names(names, selection.attributes):
        spec = tuple(
            map(selection.field, [text] if key(text) in names_with_slash else text.split("/"))
        )
        if len(spec) > 2 or len(set(spec)) < len(spec):
            raise UsageError(f"{quote(text)}: a nested term is OUTER/INNER, with two attributes.")
        specs.append(spec)
    return specs


def psfs(selection: Selection) -> list[str]:
    """The attributes that are not free text, a performance's trace, or a part of its outcome."""
    return [
        name
        for name in _condition_attributes(selection)
        if name not in selection.outcome_attributes
    ]


def _condition_attributes(selection: Selection) -> list[str]:
    """The attributes that are neither free text nor a performance's trace, such as its time."""
    attributes = selection.attributes.values()
    return [
        each.name
        for each in attributes
        if each.scope != TRACE and each.name not in selection.free_text
    ]


def unoffered(selection: Selection, psf: Names, used: Iterable[str]) -> list[Notice]:
    """Notices on what a search over all attributes leaves out, and on outcomes that were named."""
    used, notices = set(used), []
    for name, reason in selection.outcome_attributes.items():
        if name in used:
            notices.append(
                doubt(
                    "outcome_used_as_psf",
                    "{name} is {reason}, so it describes the outcome. Its effect is no effect of a "
                    "PSF.",
                    name=name,
                    reason=reason,
                )
            )
        elif not psf and name in _condition_attributes(selection):
            notices.append(
                note(
                    "outcome_not_tried",
                    "{name} is {reason}, so it describes the outcome and is not tried as a PSF. "
                    "{option.psf} tries it all the same.",
                    name=name,
                    reason=reason,
                )
            )
    free_text = [name for name in selection.free_text if name not in used]
    if free_text and not psf:
        notices.append(
            note(
                "free_text_not_tried",
                "Taken as notes, being different in most rows: {names:list}. {option.psf} tries "
                "one.",
                names=free_text,
            )
        )
    return notices


def _candidates(selection: Selection, psf: Names, exclude: Names, nest: Names) -> list[Spec]:
    """The terms to try, in the store's order, which breaks ties.

    Identifiers and free text take part only if they are named.
    """
    nested = _specs(selection, nest)
    if any(len(spec) < 2 for spec in nested):
        raise UsageError(
            Message("{option.nest} takes OUTER/INNER, such as simulation_mode/contingency_action.")
        )
    everything = [(name,) for name in selection.attributes]
    named = _specs(selection, psf) or [(name,) for name in psfs(selection)]
    excluded = set(_specs(selection, exclude)) | {spec[1:] for spec in nested}
    ordered = dict.fromkeys([*(spec for spec in everything if spec in named), *named, *nested])
    return [spec for spec in ordered if spec not in excluded]


def _references(selection: Selection, reference: Mapping[str, object] | None) -> dict[str, str]:
    """The reference levels, checked against the whole store; a single model may lack one."""
    levels = {selection.field(name): str(level) for name, level in (reference or {}).items()}
    select(selection.catalog, selection.taxonomy, None, levels)
    return levels
