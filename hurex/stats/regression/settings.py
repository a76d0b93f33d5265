"""TRANSITION: delete this file once `warehouse/calls/models.py` uses `warehouse.regression`."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from hurex.requests.models import FitRequest
from hurex.stats.regression.candidates import Variables


class FitSettings:
    """Takes the old keywords apart."""

    def __init__(self, attributes: list[str], **options: Any) -> None:
        self.variables = Variables(**{f.name: options.pop(f.name) for f in fields(Variables)})
        self.request, self.attributes = FitRequest(**options), attributes
        self.cluster = self.request.cluster
        self.columns = self.variables.columns(self.request.validate, self.cluster)

    def checked(self) -> FitSettings:
        """The request has checked its options."""
        return self
