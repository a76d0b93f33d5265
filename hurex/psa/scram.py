"""SCRAM's XML report: its products, and the probabilities in its list of importances.

SCRAM is a fault tree solver, and a product is its word for a cut set. A phase is a part of the
mission with its own values for events. A ccf-event is a common-cause failure of its members.
"""

from __future__ import annotations

from pathlib import Path
from xml.parsers import expat

import numpy as np
import pandas as pd

from hurex.errors import DataError, Problem, refuse
from hurex.psa.cut_sets import CutSets
from hurex.psa.mard.events import number
from hurex.psa.model import (
    BOUND,
    EXACT,
    FAULT_TREE,
    SEQUENCE,
    SUM,
    USUAL,
    Model,
    Outcome,
    parse_terms,
)
from hurex.tables.decompress import MAX_INFLATED, inner_name

_METHODS = {"none": EXACT, "rare-event": SUM, "mcub": BOUND}
_CURE = "Run SCRAM with --probability true --importance true, and give its report."


class _Report:
    """Collects a report's contents tag by tag from an XML parser, since it may be very large.

    `_open` has the tags that are not yet closed, with their attributes. For the outcome being read,
    `_tokens` has the events of all products, as "A" or "/A" for a success, and `_sizes` how many
    each product has. `_members` has the names in the ccf-event being read, and `members` those of
    every ccf-event. `values` has the events' probabilities by name and phase, and `names` the code
    (index) of each event in a product. An outcome is a sequence or a fault tree.
    """

    def __init__(self, file: str, parser: expat.XMLParserType) -> None:
        self.file, self.parser = file, parser
        self.names: dict[str, int] = {}
        self.values: dict[tuple[str, str], float] = {}
        self.outcomes: list[Outcome] = []
        self.sequences: dict[tuple[str, str], float] = {}
        """The value of each, by its name and phase."""
        self.members: dict[str, list[str]] = {}
        self.method, self.prime_implicants, self.order_limit = BOUND, False, ""
        self._open: list[tuple[str, dict[str, str]]] = []
        self._tokens: list[str] = []
        self._sizes: list[int] = []
        self._members: list[str] = []

    def fault(self, message: str) -> DataError:
        """The error for a fault at the line that is being read."""
        problem = Problem.of_line(self.file, self.parser.CurrentLineNumber, message)
        return DataError("The model cannot be read.", [problem])

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handles an opening tag."""
        if not self._open and tag != "report":
            raise self.fault(f"it is no report, and hurex solves no fault trees. {_CURE}")
        self._open.append((tag, attributes))
        if tag == "product":
            self._sizes.append(0)
        elif tag == "calculated-quantity" and "approximation" in attributes:
            self.method = _METHODS.get(attributes["approximation"], BOUND)
        elif tag == "calculated-quantity" and attributes.get("name") == "Prime Implicants":
            self.prime_implicants = True
        elif tag == "product-order":
            self.order_limit, self.parser.CharacterDataHandler = "", self._add_to_limit

    def _add_to_limit(self, text: str) -> None:
        """Collects the text of <product-order>, the most events in a product, piece by piece."""
        self.order_limit += text.strip()

    def end(self, _: str) -> None:
        """Handles a closing tag. What an element means depends on those that it is `within`."""
        tag, attributes = self._open.pop()
        within = dict(self._open)
        if tag == "sum-of-products":
            self._add_outcome(attributes)
        elif tag == "product-order":
            self.parser.CharacterDataHandler = None
        elif tag == "sequence" and (tree := within.get("initiating-event")):
            name = f"{tree.get('name', '')}:{attributes.get('name', '')}"
            self.sequences[name, _phase(tree)] = number(attributes.get("value", ""))
        elif tag == "basic-event" and "ccf-event" in within:
            self._members.append(attributes.get("name", ""))
        elif tag in ("basic-event", "ccf-event"):
            self._add_event(attributes, within)

    def _add_event(self, attributes: dict[str, str], within: dict[str, dict[str, str]]) -> None:
        """Adds an event to the open product, or takes its probability from a list of importances.

        `within` has the attributes of each enclosing tag. A ccf-event is named after its members.
        """
        name = attributes.get("name") or f"[{' '.join(self._members)}]"
        if self._members:
            self.members[name], self._members = self._members, []
        if "product" in within:
            self._tokens.append(f"/{name}" if "not" in within else name)
            self._sizes[-1] += 1
        elif "importance" in within:
            if not 0 <= (value := number(attributes.get("probability", ""))) <= 1:
                raise self.fault(f"{name} has no probability from 0 to 1. {_CURE}")
            self.values[name, _phase(within["importance"])] = value

    def _add_outcome(self, attributes: dict[str, str]) -> None:
        """Makes a sequence or a fault tree of the products in a closing <sum-of-products>."""
        if attributes.get("products", str(len(self._sizes))) != str(len(self._sizes)):
            raise self.fault(
                f"it states {attributes['products']} products, and has others. {_CURE}"
            )
        tree, name = attributes.get("initiating-event", ""), attributes.get("name", "")
        self.outcomes.append(
            Outcome(
                kind=SEQUENCE if tree else FAULT_TREE,
                name=f"{tree}:{name}" if tree else name,
                tree=tree,
                cut_sets=CutSets(parse_terms(self._tokens, self.names), np.array(self._sizes, int)),
                file=self.file,
                analysis=_phase(attributes),
                stated=number(attributes.get("probability", "")),
            )
        )
        self._tokens, self._sizes = [], []

    def add_constant_sequences(self) -> None:
        """Adds the sequences that have a value and no products, each as a cut set of one event.

        SCRAM reports no products for a sequence that collects only expressions, and no fault
        trees. The event takes the sequence's name and value.
        """
        with_products = {(each.name, each.analysis) for each in self.outcomes}
        for (name, phase), value in self.sequences.items():
            if (name, phase) not in with_products:
                self.values[name, phase] = value
                self.outcomes.append(
                    Outcome(
                        kind=SEQUENCE,
                        name=name,
                        tree=name.partition(":")[0],
                        cut_sets=CutSets(parse_terms([name], self.names), np.ones(1, int)),
                        file=self.file,
                        analysis=phase,
                        stated=value,
                    )
                )


def _phase(attributes: dict[str, str]) -> str:
    """The alignment and phase of a result, which serve as its analysis type."""
    return "/".join(attributes[name] for name in ("alignment", "phase") if name in attributes)


def read(path: Path) -> Model:
    """Reads a report of SCRAM's as a model."""
    if path.stat().st_size > MAX_INFLATED:
        raise refuse(path.name, "it is past the limit of 2 GB. Lower SCRAM's limit of the order.")
    parser = expat.ParserCreate()
    report = _Report(path.name, parser)

    def no_entities(*_: object) -> None:
        """Refuses any declaration of an XML entity."""
        raise report.fault("it declares XML entities, which are not read. Export it again.")

    parser.StartElementHandler, parser.EndElementHandler = report.start, report.end
    parser.EntityDeclHandler = no_entities
    try:
        with path.open("rb") as file:
            parser.ParseFile(file)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise report.fault(f"it is not valid XML ({error}). {_CURE}") from error
    if report.names and not report.values:
        raise refuse(path.name, f"it has no probabilities of events. {_CURE}")
    report.add_constant_sequences()
    # `USUAL` stands for no phase; its values hold where a phase has none of its own.
    phases = {USUAL, *(phase for _, phase in report.values)}
    values = {
        phase: np.array([report.values.get((name, phase), np.nan) for name in report.names])
        for phase in phases
    }
    events = pd.DataFrame({"event": list(report.names)})
    # No event is taken as a frequency, and the report does not say which have a distribution.
    return Model(
        name=inner_name(path).stem,
        events=events.assign(description="", frequency=False, uncertain=pd.NA),
        values=values,
        values_file=path.name,
        outcomes=report.outcomes,
        method=report.method,
        members=report.members,
        keeps_successes=report.prime_implicants,
        order_limit=int(report.order_limit) if report.order_limit.isdecimal() else None,
    )
