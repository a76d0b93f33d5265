"""SPAR-H: profiles, the worksheet, and the simulator. None of these needs a store."""

from hurex.sparh.profile import Profile
from hurex.sparh.profile_file import levels, load_profile
from hurex.sparh.simulation import simulate
from hurex.sparh.timelines import timeline
from hurex.sparh.worksheet import calc

__all__ = ["Profile", "calc", "levels", "load_profile", "simulate", "timeline"]
