"""Does each estimator hold on each truth? Prints the tables of docs/validation.md.

From the project's root: python -m analyses.validity PART [--people FOLDER]
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import click
import pandas as pd

from analyses.validity import estimators, people, plans, sequels, table
from analyses.validity.truths import TRUTHS

_STUDIES = {"quick": 50, "sampled": 6, "times": 300, "sequels": 100, "plans": 15}
_OWN = {"sequels": sequels, "plans": plans}


@click.command(help=__doc__)
@click.argument("part", type=click.Choice(list(_STUDIES)))
@click.option("--people", "folder", type=click.Path(exists=True, path_type=Path))
@click.option("--studies", type=int, help="For each truth.")
@click.option("--truth", "chosen", multiple=True, help="Only this one. Repeatable.")
@click.option("--estimator", "only", multiple=True, help="Only this one. Repeatable.")
@click.option("--seed", default=2016)
@click.option("--jobs", default=2)
def main(part, folder, studies, chosen, only, seed, jobs):
    studies = studies or _STUDIES[part]
    if part == "times" and not folder:
        raise click.UsageError("The times are real ones, so give --people.")
    if part == "times":
        truths = people.series_of_times(folder)
    elif part in _OWN:
        truths = _OWN[part].PLANTS
    else:
        truths = TRUTHS | (people.air_traffic(folder) | people.cooking(folder) if folder else {})
    # Each truth has seeds of its own, which do not depend on those that were chosen.
    starts = {name: seed + 10_000 * place for place, name in enumerate(truths)}
    names = list(chosen or truths)
    own = [truths[name] for name in names]
    seeds = [range(starts[name], starts[name] + studies) for name in names]
    with ProcessPoolExecutor(jobs) as pool:
        if part == "times":
            rows = pool.map(table.coverage_of_times, own, repeat(studies), map(starts.get, names))
        elif part in _OWN:
            rows = pool.map(_OWN[part].scores, own, seeds)
        else:
            used = estimators.QUICK if part == "quick" else estimators.SAMPLED
            used = [each for each in used if not only or each.__name__ in only]
            rows = pool.map(table.scores, own, repeat(used), seeds)
        click.echo(table.as_markdown(pd.DataFrame(list(rows), names)))


if __name__ == "__main__":
    main()
