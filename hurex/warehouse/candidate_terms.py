"""Which attributes a regression may use as terms, from the options of its request.

An attribute is a column of the user's data, such as a PSF. An identifier is a built-in column, such
as crew or step. A `Spec` is one term: `(name,)`, or `(outer, inner)` for an attribute nested within
another. `selection.field` turns a typed name into the store's spelling.
`selection.outcome_attributes` are those that describe an error and not its conditions, each with
the reason for thinking so.
"""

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

    `psf` names the terms to try (by default all PSFs), `exclude` those not to try, `force` those
    that are always in the model, and `nest` nested terms to try, as "outer/inner". `reference`
    gives attributes their reference levels. `folds` is the number of cross-validation folds, or the
    attribute that assigns them, which is then not tried as a term.
    """
    if isinstance(folds, str):
        folds = selection.field(folds)
    return Variables(
        free=[spec for spec in _candidates(selection, psf, exclude, nest) if spec != (folds,)],
        forced=_specs(selection, force),
        reference=_references(selection, reference),
        # Where rows name no run, cross-validation holds out together those that agree in these.
        contexts=[*psfs(selection), "crew", "scenario"],
        folds=folds,
    )


def clustering(selection: Selection, cluster: str | None) -> str | None:
    """The option `cluster`, resolved: None for no clusters, "auto", or the column to cluster by."""
    if not cluster or key(cluster) == "none":
        return None
    return "auto" if key(cluster) == "auto" else selection.field(cluster)


def _specs(selection: Selection, names: Names) -> list[Spec]:
    """The term for each of `names`: one attribute, or the nested pair in "outer/inner".

    A name that is itself an attribute with a slash in it is not split.
    """
    names_with_slash = {key(name) for name in selection.attributes if "/" in name}
    specs = []
    for text in split_names(names, selection.attributes):
        parts = [text] if key(text) in names_with_slash else text.split("/")
        spec = tuple(map(selection.field, parts))
        if len(spec) > 2 or len(set(spec)) < len(spec):
            raise UsageError(f"{quote(text)}: a nested term is OUTER/INNER, with two attributes.")
        specs.append(spec)
    return specs


def psfs(selection: Selection) -> list[str]:
    """The attributes that may serve as PSFs: those that describe the conditions of a step.

    Free text, bookkeeping such as times, and attributes of the outcome are left out.
    """
    return [
        name
        for name in _condition_attributes(selection)
        if name not in selection.outcome_attributes
    ]


def _condition_attributes(selection: Selection) -> list[str]:
    """The attributes that are neither free text nor kept only to trace or time a performance."""
    attributes = selection.attributes.values()
    return [
        each.name
        for each in attributes
        if each.scope != TRACE and each.name not in selection.free_text
    ]


def unoffered(selection: Selection, psf: Names, used: Iterable[str]) -> list[Notice]:
    """Notices on attributes that are not tried as PSFs, and on outcomes that are used as PSFs.

    `used` are the attributes in the model's terms. `psf` has those that the user named; if there
    are any, the user chose what to leave out, and gets no notice of that.
    """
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
    """The terms to try, in the store's order of attributes, which breaks ties in the search.

    They are those in `psf` (by default all PSFs) and `nest`, less those in `exclude`. The inner
    attribute of a nested term is not also tried alone. Identifiers and free text take part only if
    they are named.
    """
    nested = _specs(selection, nest)
    if any(len(spec) < 2 for spec in nested):
        raise UsageError(
            Message("{option.nest} takes OUTER/INNER, such as simulation_mode/contingency_action.")
        )
    everything = [(name,) for name in selection.attributes]
    named = _specs(selection, psf) or [(name,) for name in psfs(selection)]
    inner_attributes = {spec[1:] for spec in nested}
    excluded = set(_specs(selection, exclude)) | inner_attributes
    in_store_order = [spec for spec in everything if spec in named]
    ordered = dict.fromkeys([*in_store_order, *named, *nested])
    return [spec for spec in ordered if spec not in excluded]


def _references(selection: Selection, reference: Mapping[str, object] | None) -> dict[str, str]:
    """Each attribute's reference level, as text, by the store's name for the attribute.

    The levels are checked against the whole store, since the data of a single model may lack one.
    """
    levels = {selection.field(name): str(level) for name, level in (reference or {}).items()}
    # Selecting by these levels raises an error for any that the store does not have.
    select(selection.catalog, selection.taxonomy, task=None, where=levels)
    return levels
