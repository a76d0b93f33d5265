"""Combinations of human failures in one cut set, and their joint HEPs.

By THERP, a failure with the independent HEP p has the conditional HEP a + (1 - a) p after another
failure. The share a comes from the level of dependence: 0 for zero, up to 1 for complete. A twin is
an event of the model, such as HFE-B-DEP, whose value includes dependence and that stands in for a
base event, HFE-B.

An event's code is its index in the model. In array shapes, "terms" are the failures of all
combinations, one combination after another, and a case is one set of values for the events. An
`Assessment` has a combination's `chain`: a link for each failure as they happen, with its `event`,
its `dependence` and its `share`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.messages import Message
from hurex.psa.answers import JOIN
from hurex.psa.model import Model
from hurex.psa.requantification import AS_IN_THE_MODEL, Assessment, Requantification
from hurex.psa.total import Total
from hurex.sparh.dependence import floored


@dataclass(frozen=True, eq=False)
class Combinations:
    """A total together with the changes to it, which give each combination its joint HEP.

    A combination is the set of human failures in a cut set. It is known by its index in
    `total.combinations`.
    """

    total: Total
    """Call it for the frequency or probability of the cut sets, in each of some cases."""
    changes: Requantification
    """The new HEPs, the dependence that the analyst states, and the floor."""

    @property
    def model(self) -> Model:
        """The PSA that the total is of."""
        return self.changes.model

    @property
    def floor(self) -> float:
        """The least joint HEP of a combination, or 0 for none."""
        return self.changes.floor

    @cached_property
    def _events(self) -> list[tuple[int, ...]]:
        """The codes of each combination's events."""
        # A failure is stored as twice its event's code.
        return [tuple(term // 2 for term in terms) for terms in self.total.combinations.tuples()]

    @cached_property
    def members(self) -> dict[int, list[int]]:
        """The combinations of two or more failures, by index, with their events sorted by name."""
        return {
            index: sorted(events, key=self.model.names.__getitem__)
            for index, events in enumerate(self._events)
            if len(events) > 1
        }

    def label(self, events: Sequence[int]) -> str:
        """The events' names as a combination is written: "A * B"."""
        return JOIN.join(self.model.names[code] for code in events)

    @cached_property
    def assessed(self) -> list[Assessment]:
        """The dependence in each combination, by its index.

        A combination of one failure is assessed too, since a twin's value includes dependence.
        """
        self._refuse_across_trees()
        return [self.changes.assess(tuple(sorted(events))) for events in self._events]

    def _refuse_across_trees(self) -> None:
        """Refuses a stated dependence between two failures if a fault tree hides one of them.

        An event in a cut set may be the total of a fault tree. A failure inside that tree and one
        beside the event are then in no cut set together, so their dependence could not be applied.
        """
        names, pairs = self.model.names, self.changes.statements.dependent_pairs()
        if not pairs:
            return
        for tree_event, inside, beside in self.total.tree_boundaries():
            for earlier, later in pairs:
                hides_earlier = earlier in inside and later in beside
                hides_later = later in inside and earlier in beside
                if hides_earlier or hides_later:
                    message = Message(
                        "{later} depends on {earlier}, but in some cut sets one of them is hidden "
                        "in {tree}, which is the total of a fault tree. Solve the model with that "
                        "tree expanded, or give it a value with {option.set}.",
                        later=names[later],
                        earlier=names[earlier],
                        tree=names[tree_event],
                    )
                    raise DataError(message)

    @cached_property
    def _shares(self) -> np.ndarray:
        """(terms, 1): the a in a + (1 - a) p, for each failure in each combination."""
        shares: list[float] = []
        for events, assessment in zip(self._events, self.assessed, strict=True):
            share_of = {link.event: link.share for link in assessment.chain}
            shares += (share_of[code] for code in events)
        return np.array(shares).reshape(-1, 1)

    @property
    def has_dependence(self) -> bool:
        """Whether some level is applied, other than one that a twin has in the model."""
        links = (link for each in self.assessed for link in each.chain)
        return any(link.share and link.dependence.reason != AS_IN_THE_MODEL for link in links)

    def joint(self, heps: np.ndarray) -> np.ndarray:
        """The joint HEPs, (combinations, cases), from the independent HEPs p, (terms, cases).

        Each is the product of a + (1 - a) p over its events. An event whose p is 0 never fails,
        whatever came before it. The product is then raised to the floor, but never above the HEP of
        the rarest event. For that limit, a twin's HEP includes its dependence in the model.
        """
        conditional = heps
        if self._shares.any():
            conditional = np.where(heps > 0, (self._shares + (1 - self._shares) * heps).clip(0), 0)
        joint = self.total.combinations.reduced(np.multiply, conditional, empty=1)
        if not self.floor:
            return joint
        in_model = np.where(heps > 0, self._model_shares + (1 - self._model_shares) * heps, 0)
        rarest_hep = self.completely_dependent(in_model)
        return floored(joint, rarest_hep, self.floor)

    @cached_property
    def _model_shares(self) -> np.ndarray:
        """(terms, 1): for each failure, the share a that its value in the model includes.

        It is 0 for an ordinary event, and for one that has a new HEP of its own.
        """
        shares = [self.changes.share_in_model(code) for events in self._events for code in events]
        return np.array(shares).reshape(-1, 1)

    def completely_dependent(self, heps: np.ndarray) -> np.ndarray:
        """The joint HEPs under complete dependence: the HEP of each combination's rarest event.

        `heps` is (terms, cases), and the result is (combinations, cases).
        """
        return self.total.combinations.reduced(np.minimum, heps, empty=1)

    @cached_property
    def after(self) -> np.ndarray:
        """(events, 1): the values of all events, with the new HEPs in place."""
        return self.total.event_values(self.changes.cases())

    @cached_property
    def joint_after(self) -> np.ndarray:
        """(combinations,): the joint HEPs with the new HEPs, the dependence and the floor."""
        return np.asarray(self.total.joint_heps(self.after, self.joint)[:, 0])

    def total_after(self) -> float:
        """The total with the new HEPs, the dependence and the floor."""
        return float(self.total(self.changes.cases(), self.joint)[0])

    def table(self) -> pd.DataFrame:
        """The table `combinations`, with a row for each combination of two or more failures.

        `share` is the part of the total that would go if the combination never occurred, and
        `total_if_dependent` is the total if it alone were completely dependent. Of the figures,
        only `joint_after` has the changes. The others are at the model's values.
        `already_dependent` names the events whose value in the model includes dependence.
        """
        total, indices = self.total, list(self.members)
        p, (model_total,) = total.event_values(), total()
        # Each of these is (combinations,).
        independent = total.joint_heps(p)[:, 0]
        complete = total.joint_heps(p, self.completely_dependent)[:, 0]
        fall_if_never = -total.change_by_each_combination(np.zeros_like(independent))
        rise_if_dependent = total.change_by_each_combination(complete)
        table = pd.DataFrame(
            {
                "events": [self.label(events) for events in self.members.values()],
                "cut_sets": total.cut_sets_of[indices],
                "joint_hep": independent[indices],
                "share": fall_if_never[indices] / (model_total or np.nan),
                "total_if_dependent": model_total + rise_if_dependent[indices],
                "already_dependent": [
                    self.label([code for code in events if code in self.changes.conditional])
                    for events in self.members.values()
                ],
                "basis": [self.assessed[index].basis for index in indices],
                "dependence": [self._levels_in_words(self.assessed[index]) for index in indices],
                "joint_after": self.joint_after[indices],
            }
        )
        order = ["total_if_dependent", "events"]
        return table.sort_values(order, ascending=[False, True], ignore_index=True)

    def _levels_in_words(self, assessment: Assessment) -> str:
        """A combination's levels above zero, as in "HFE-B high (as in the model); HFE-C low"."""
        levels = []
        for event, dependence, _share in assessment.chain:
            if dependence.level != "zero":
                reason = f" ({dependence.reason})" if dependence.reason else ""
                levels.append(f"{self.model.names[event]} {dependence.level}{reason}")
        return "; ".join(levels)
