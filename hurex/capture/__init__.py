"""From procedure steps and a simulator's action log to proposals that a person reviews."""

from hurex.capture.api import CaptureResult, propose
from hurex.capture.observers import AgreeResult, agree

__all__ = ["AgreeResult", "CaptureResult", "agree", "propose"]
