"""From procedure steps and a simulator's action log to proposals that a person reviews."""

from hurex.capture.api import CaptureResult, propose

__all__ = ["CaptureResult", "propose"]
