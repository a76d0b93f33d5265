"""SPAR-H: profiles, the worksheet, and the simulator. None of these needs a store."""

from hurex.sparh.listing import levels
from hurex.sparh.profile import Profile
from hurex.sparh.profile_reader import load_profile
from hurex.sparh.simulation.api import simulate
from hurex.sparh.simulation.timelines import timeline
from hurex.sparh.worksheet import calc

__all__ = ["Profile", "calc", "levels", "load_profile", "simulate", "timeline"]
