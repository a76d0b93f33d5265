"""What a plant's PSA says of its human events. hurex reads cut sets, and solves no fault trees."""

from hurex.psa.api import analyse
from hurex.psa.result import PsaResult

__all__ = ["PsaResult", "analyse"]
