"""A PSA with the HEPs of a task analysis, as `hurex psa --hfe` takes them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hurex import psa
from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.stats import DEFAULT_SEED

if TYPE_CHECKING:
    from hurex.store.selection import Where
    from hurex.warehouse import Warehouse


def assess(
    store: Warehouse | None,
    model: PathLike,
    *,
    hfe: PathLike | None = None,
    use: str | None = None,
    profile: PathLike | None = None,
    where: Where = None,
    taxonomy: str | None = None,
    fixed: str | None = None,
    seed: int = DEFAULT_SEED,
    **options: Any,
) -> psa.PsaResult:
    """`options` are those of `hurex.psa.analyse`."""
    if not hfe:
        if store or use or profile or where or taxonomy or fixed:
            raise UsageError("A store, its filters and a profile serve a task analysis. Add --hfe.")
        return psa.analyse(model, seed=seed, **options)
    if store:
        use = use or "updated"
        events = store.hfe(
            hfe, profile, use=use, where=where, taxonomy=taxonomy, fixed=fixed, seed=seed
        )
    elif where or taxonomy or fixed:
        raise UsageError("Filters need data. Name a store with --db.")
    else:
        from hurex.hfe import analyse

        events = analyse(hfe, profile, use=use or "judged", seed=seed)
    result = psa.analyse(model, hfe=events, seed=seed, **options)
    notices = [f"The new HEPs are the {events.use} ones. {events.scope}".strip()]
    if flags := len(events.tables["flags"]):
        notices.append(f"Points to review in the task analysis: {flags:,}. `hurex hfe` lists them.")
    return result.noting(notices)
