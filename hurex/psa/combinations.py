"""Combinations of human failures in one cut set, and their joint HEPs."""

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
    """Those of one total. Each is known by its place in `total.combinations`."""

    total: Total
    changes: Requantification

    @property
    def model(self) -> Model:
        return self.changes.model

    @property
    def floor(self) -> float:
        return self.changes.floor

    @cached_property
    def _events(self) -> list[tuple[int, ...]]:
        return [tuple(term >> 1 for term in terms) for terms in self.total.combinations.tuples()]

    @cached_property
    def members(self) -> dict[int, list[int]]:
        """The events of those with two or more."""
        return {
            place: sorted(events, key=self.model.names.__getitem__)
            for place, events in enumerate(self._events)
            if len(events) > 1
        }

    def label(self, events: Sequence[int]) -> str:
        return JOIN.join(self.model.names[code] for code in events)

    @cached_property
    def assessed(self) -> list[Assessment]:
        """Of single failures too, since a model's event may be a dependent one."""
        self._refuse_across_trees()
        return [self.changes.assess(tuple(sorted(events))) for events in self._events]

    def _refuse_across_trees(self) -> None:
        """A fault tree's total has no cut sets of its own in which a level could be applied."""
        names, pairs = self.model.names, self.changes.statements.dependent_pairs()
        for code, inside, beside in self.total.borders() if pairs else ():
            for one, other in pairs:
                if (one in inside and other in beside) or (other in inside and one in beside):
                    message = Message(
                        "{later} depends on {earlier}, but in some cut sets one of them is hidden "
                        "in {tree}, which is the total of a fault tree. Solve the model with that "
                        "tree expanded, or give it a value with {option.set}.",
                        later=names[other],
                        earlier=names[one],
                        tree=names[code],
                    )
                    raise DataError(message)

    @cached_property
    def _shares(self) -> np.ndarray:
        """(terms, 1): the a of each failure in each combination."""
        shares: list[float] = []
        for events, found in zip(self._events, self.assessed, strict=True):
            own = {link.event: link.share for link in found.chain}
            shares += (own[code] for code in events)
        return np.array(shares).reshape(-1, 1)

    @property
    def has_dependence(self) -> bool:
        """Whether some level is applied, other than one that a twin has in the model."""
        links = (link for each in self.assessed for link in each.chain)
        return any(link.share and link.dependence.reason != AS_IN_THE_MODEL for link in links)

    def joint(self, heps: np.ndarray) -> np.ndarray:
        """(combinations, cases) from their events' independent HEPs p, (terms, cases).

        It is the product of a + (1 - a) p, raised to the floor. An event whose p is 0 never
        fails, whatever came before it.
        """
        conditional = heps
        if self._shares.any():
            conditional = np.where(heps > 0, (self._shares + (1 - self._shares) * heps).clip(0), 0)
        joint = self.total.combinations.reduced(np.multiply, conditional, 1)
        if not self.floor:
            return joint
        in_model = np.where(heps > 0, self._model_shares + (1 - self._model_shares) * heps, 0)
        return floored(joint, self.complete(in_model), self.floor)

    @cached_property
    def _model_shares(self) -> np.ndarray:
        """(terms, 1). A twin limits the floor by its own value, whether or not its base is new."""
        shares = [self.changes.share_in_model(code) for events in self._events for code in events]
        return np.array(shares).reshape(-1, 1)

    def complete(self, heps: np.ndarray) -> np.ndarray:
        """Failures cannot come together more often than the rarest of them comes."""
        return self.total.combinations.reduced(np.minimum, heps, 1)

    @cached_property
    def after(self) -> np.ndarray:
        """(events, 1): the values with the new HEPs."""
        return self.total.matrix(self.changes.cases())

    @cached_property
    def joint_after(self) -> np.ndarray:
        """(combinations,)"""
        return np.asarray(self.total.joint_heps(self.after, self.joint)[:, 0])

    def total_after(self) -> float:
        return float(self.total(self.changes.cases(), self.joint)[0])

    def table(self) -> pd.DataFrame:
        """At the model's values, but for `joint_after`."""
        total, places = self.total, list(self.members)
        p, (base,) = total.matrix(), total()
        plain, complete = (total.joint_heps(p, joint)[:, 0] for joint in (None, self.complete))
        table = pd.DataFrame(
            {
                "events": [self.label(events) for events in self.members.values()],
                "cut_sets": total.cut_sets_of[places],
                "joint_hep": plain[places],
                "share": -total.change_by_each(0 * plain)[places] / (base or np.nan),
                "total_if_dependent": base + total.change_by_each(complete)[places],
                "already_dependent": [
                    self.label([code for code in events if code in self.changes.conditional])
                    for events in self.members.values()
                ],
                "basis": [self.assessed[place].basis for place in places],
                "dependence": [self._described(self.assessed[place]) for place in places],
                "joint_after": self.joint_after[places],
            }
        )
        order = ["total_if_dependent", "events"]
        return table.sort_values(order, ascending=[False, True], ignore_index=True)

    def _described(self, found: Assessment) -> str:
        return "; ".join(
            f"{self.model.names[code]} {level.level}"
            + (f" ({level.reason})" if level.reason else "")
            for code, level, _ in found.chain
            if level.level != "zero"
        )
