"""From a task analysis to quantified human failure events, in the seven steps of Boring (2014)."""

from hurex.hfe.quantify import analyse

__all__ = ["analyse"]
