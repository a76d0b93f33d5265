"""The events of a PSA, and what to observe next."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.cells import coverage
from hurex.store.selection import Names, Where
from hurex.warehouse import selecting
from hurex.warehouse.calls.base import Calls
from hurex.warehouse.commands import given

if TYPE_CHECKING:
    from hurex.hfe.quantify import HfeResult
    from hurex.psa import PsaResult
    from hurex.sparh.profile_reader import ProfileLike
    from hurex.stats.planning.api import PlanResult


class EventCalls(Calls):
    def hfe(
        self,
        path: PathLike,
        profile: ProfileLike = None,
        *,
        where: Where = None,
        taxonomy: str | None = None,
        psa: PathLike | None = None,
        joint_floor: float | None = None,
        adjust: str = "auto",
        floor: bool = True,
        seed: int = DEFAULT_SEED,
        level: float = DEFAULT_LEVEL,
        fixed: str | None = None,
        use: str = "higher",
        human: Names = None,
    ) -> HfeResult:
        """Quantifies a task analysis, with this store's measured HEPs beside the judged ones.

        Args:
            path: The task analysis: YAML, a workbook, a table of steps, or a folder of tables.
            profile: A SPAR-H profile, or its file; by default the published one.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            taxonomy: Which one, if the store has several.
            psa: The PSA's own events: a model as `hurex psa` takes it, or a table with a column
                `hfe`.
            joint_floor: The least joint HEP; by default the file's own.
            adjust: When the adjustment formula applies: "auto" (at three or more multipliers above
                1), "always" or "never".
            floor: Raise a total to the profile's floor.
            seed: Of the random numbers. The same seed gives the same result.
            level: Coverage of the intervals.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.
            use: Which HEP is adopted for an event that names no use of its own: "judged",
                "measured", "updated" for the judged one updated with the event's own runs, or
                "higher" of the judged and the updated one.
            human: Shell patterns for the human events of the model in `psa`; by default a guess.

        Returns:
            A row for each event. Other tables: steps, drivers, arithmetic, decomposition,
            sequences, flags, comparison, runs, dependence.

        Raises:
            DataError: The task analysis is faulty or names task types that the store lacks, or no
                event has what `use` names.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.hfe import analyse
        from hurex.warehouse import observing

        level = coverage(level)
        with selecting.each_taxonomy(self.path, None, where, taxonomy, fixed) as selections:
            return analyse(
                path,
                profile,
                observations=observing.observations(selections, level),
                timer=observing.timer(selections, level),
                psa=psa,
                human=human,
                joint_floor=joint_floor,
                adjust=adjust,
                floor=floor,
                seed=seed,
                level=level,
                use=use,
            )

    def psa(
        self,
        model: PathLike,
        hfe: PathLike,
        *,
        use: str | None = None,
        profile: ProfileLike = None,
        where: Where = None,
        taxonomy: str | None = None,
        fixed: str | None = None,
        seed: int = DEFAULT_SEED,
        **options: Any,
    ) -> PsaResult:
        """A PSA's total with the HEPs that this store gives a task analysis.

        Args:
            model: A SAPHIRE MAR-D export, SCRAM's XML report, or a table of cut sets.
            hfe: The task analysis. Its events have the model's names.
            use: Which HEP is adopted, as in `hfe`; by default "higher".
            profile: A SPAR-H profile, or its file; by default the published one.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.
            seed: Of the random numbers. The same seed gives the same result.
            **options: Those of `hurex.psa.analyse`, such as `end_state`.

        Returns:
            What `hurex.psa.analyse` does.

        Raises:
            DataError: A file is faulty, or the task analysis names an event that the model lacks.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex import risk

        events = self.hfe(
            hfe,
            profile,
            where=where,
            taxonomy=taxonomy,
            fixed=fixed,
            seed=seed,
            use=use or "higher",
        )
        return risk.assess(model, events, seed=seed, **options)

    def plan(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        error_factor: float | None = None,
        odds_ratio: float | None = None,
        psf: str | None = None,
        per_run: float | None = None,
        psa: PathLike | None = None,
        hfe: PathLike | None = None,
        end_state: Names = None,
        sequence: Names = None,
        fault_tree: Names = None,
        use: str | None = None,
        psa_options: Mapping[str, Any] | None = None,
        profile: ProfileLike = None,
        where: Where = None,
        taxonomy: str | None = None,
        fixed: str | None = None,
        seed: int = DEFAULT_SEED,
    ) -> PlanResult:
        """How much more data to collect, and of what kind.

        Args:
            task: One task type or several; by default all.
            mode: EOO, EOC or ANY; by default those that the data tells apart.
            error_factor: Bring each HEP's down to this, with an even chance; by default 3.
            odds_ratio: Or show an effect of this size, with 80% power.
            psf: The attribute of that effect. By default one that holds in half of each run.
            per_run: A cell's opportunities in one run, for counts that name no run.
            psa: A model, as `hurex psa` takes it, for whose total to rank the events.
            hfe: The task analysis with those events.
            end_state: The model's, if it has several.
            sequence: Names or patterns such as "SGTR:*", in place of an end state.
            fault_tree: Its name, in place of an end state.
            use: Which HEP is adopted, as in `hfe`; by default "higher".
            psa_options: More of `hurex.psa.analyse`, such as {"dependence": "answers.xlsx"}.
            profile: A SPAR-H profile, or its file; by default the published one.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            taxonomy: Which one, if the store has several.
            fixed: "scenario" gives figures for the observed scenarios alone, and not for a new one.
            seed: Of the random numbers. The same seed gives the same result.

        Returns:
            A row for each task type and mode. Other tables: together; with `psa`, events.

        Raises:
            DataError: A file is faulty, or the task analysis names an event that the model lacks.
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex import risk
        from hurex.stats.planning.api import Request
        from hurex.warehouse import planning

        request = Request(
            error_factor=error_factor, odds_ratio=odds_ratio, psf=psf, per_run=per_run, seed=seed
        )
        outcomes = {"end_state": end_state, "sequence": sequence, "fault_tree": fault_tree}
        options, ranking = given(outcomes) | given(psa_options), None
        if psa and hfe:
            events = self.hfe(
                hfe,
                profile,
                where=where,
                taxonomy=taxonomy,
                fixed=fixed,
                seed=seed,
                use=use or "higher",
            )
            ranking = risk.rank_events(psa, events, **{"seed": seed, **options})
        elif psa or hfe or profile or use or options:
            raise UsageError("Ranking events needs a model and a task analysis: --psa and --hfe.")
        with self._select(task, where, taxonomy, fixed) as chosen:
            return planning.plan(chosen, mode, request, ranking, self.progress)
