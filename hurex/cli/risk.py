"""`hurex psa`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hurex.cli import common
from hurex.cli.delivery import shows_tables
from hurex.errors import UsageError
from hurex.result import Result

if TYPE_CHECKING:
    from hurex.psa import PsaResult

human = click.option(
    "--human",
    multiple=True,
    metavar="PATTERN",
    help="The model's human events, such as *-XHE-*; by default a guess. Repeatable.",
)
outcome = common.options(
    click.option("--end-state", multiple=True, metavar="NAME", help="Which one. Repeatable."),
    click.option(
        "--sequence", multiple=True, metavar="TREE:NAME", help="Or sequences, such as SGTR:*."
    ),
    click.option("--fault-tree", multiple=True, metavar="NAME", help="Or a fault tree."),
)
use = click.option(
    "--use",
    type=common.choice("higher", "judged", "measured", "updated"),
    help="Which HEP an event adopts, unless it names its own. By default the higher of the judged "
    "one and that updated with its runs.",
)
events = click.option(
    "--events",
    type=common.INPUT,
    help="For a model with a row for each cut set: a table of name, and probability or frequency.",
)
changes = common.options(
    click.option("--set", type=common.INPUT, help="New values: a table with name and mean."),
    use,
    click.option("--dependence", type=common.INPUT, help="Apply the answers in this workbook."),
    click.option(
        "--joint-floor",
        type=float,
        help="The least joint HEP of a combination; by default that of the task analysis.",
    ),
)


def method(flag: str) -> Callable[[common.Command], common.Command]:
    return click.option(
        flag,
        type=common.choice("bound", "sum", "exact"),
        help="How cut sets add up. By default the sum for an end state, and else as in its tool.",
    )


of_a_model = common.options(events, human, outcome, changes, method("--psa-method"))
"""For a command that has a model as one of its parts."""


def pop_model_options(settings: dict[str, Any]) -> dict[str, Any]:
    """Takes those of `of_a_model` out of a command's settings."""
    names = ("events", "human", "end_state", "sequence", "fault_tree", "set", "use", "dependence")
    options = {name: settings.pop(name) for name in (*names, "joint_floor")}
    return options | {"method": settings.pop("psa_method")}


@click.command()
@click.argument("model", type=common.INPUT_OR_FOLDER)
@shows_tables
@events
@human
@outcome
@click.option("--hfe", type=common.INPUT_OR_FOLDER, help="New values from this task analysis.")
@click.option("--db", type=common.INPUT_OR_FOLDER, help="The store whose runs measure its events.")
@common.where
@common.taxonomy
@common.fixed
@common.profile
@changes
@click.option(
    "--save",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the combinations as a workbook to answer in. Its earlier answers are kept.",
)
@click.option("--rules", type=common.OUTPUT, help="Write SAPHIRE's rules for them (.FAY).")
@click.option(
    "--template", type=common.OUTPUT, help="Write the model's worksheets as a task analysis."
)
@method("--method")
@common.seed
@common.level
@common.plot
def psa(
    model: Path,
    db: Path | None,
    save: Path | None,
    rules: Path | None,
    template: Path | None,
    **settings: Any,
) -> Result:
    """Rank a PSA's human events, and see what new HEPs do to it.

    MODEL is a SAPHIRE MAR-D export (a folder, a zip or its .MARD), SCRAM's XML report, or a table
    with the columns cut_set, event and probability. A table with a row for each cut set, such as
    SAPHIRE's report, needs --events. Other tables: totals, combinations, changes, worksheets,
    flags.

    \b
    Example: hurex psa plant.zip --end-state CD --human "*-XHE-*" --save dependence.xlsx
    """
    result = _analysed(model, db, **settings)
    if template:
        result.write_analysis(template)
    if save:
        result.save(save)
    notices = result.write_rules(rules) if rules else []
    for path in filter(None, (template, save, rules)):
        common.say(f"Wrote {path}")
    return result.noting(notices)


def _analysed(model: Path, db: Path | None, hfe: Path | None, **settings: Any) -> PsaResult:
    if db and hfe:
        with common.opened(db) as store:
            return store.psa(model, hfe, **settings)
    use, profile = settings.pop("use"), settings.pop("profile")
    filters = [settings.pop(name) for name in ("where", "taxonomy", "fixed")]
    if not hfe and any([db, use, profile, *filters]):
        raise UsageError("A store, its filters and a profile serve a task analysis. Add --hfe.")
    if any(filters):
        raise UsageError("--where, --taxonomy and --fixed need --db.")
    if not hfe:
        from hurex.psa import analyse

        return analyse(model, **settings)
    from hurex.risk import without_data

    return without_data(model, hfe, use, profile, **settings)
