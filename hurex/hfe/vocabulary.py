"""The words of a task analysis. Modes and drivers are after Tables 1 to 3 of Boring (2014)."""

from hurex.requests.events import HIGHER, JUDGED, MEASURED, UPDATED

# SHERPA's 24 modes and the four decision errors.
ERROR_MODES = {
    "A1": "action too long or too short",
    "A2": "action at the wrong time",
    "A3": "action in the wrong direction",
    "A4": "action too little or too much",
    "A5": "misalignment",
    "A6": "right action, wrong object",
    "A7": "wrong action, right object",
    "A8": "action left out",
    "A9": "action not finished",
    "A10": "wrong action, wrong object",
    "C1": "check left out",
    "C2": "check not finished",
    "C3": "right check, wrong object",
    "C4": "wrong check, right object",
    "C5": "check at the wrong time",
    "C6": "wrong check, wrong object",
    "R1": "no information obtained",
    "R2": "wrong information obtained",
    "R3": "only part of the information obtained",
    "I1": "nothing communicated",
    "I2": "wrong information communicated",
    "I3": "only part communicated",
    "S1": "selection left out",
    "S2": "wrong selection",
    "D1": "sound decision on wrong or missing information",
    "D2": "wrong decision on sound information",
    "D3": "wrong decision on wrong or missing information",
    "D4": "no decision reached",
}

USES = HIGHER, JUDGED, MEASURED, UPDATED
"""Which HEP of an event goes into the PSA."""

EFFECTS = ("positive", "negative", "not applicable")
DRIVERS = (
    *("available_time", "stress", "scenario_complexity", "execution_complexity", "experience"),
    *("procedures", "ergonomics", "fitness", "work_processes"),
)
DRIVER_ALIASES = {
    "humanmachineinterface": "ergonomics",
    "hmi": "ergonomics",
    "experiencetraining": "experience",
    "fitnessforduty": "fitness",
}


def worksheet_for(error_mode: str) -> str:
    """The name of the SPAR-H worksheet that an error mode calls for.

    Checking, retrieving and deciding are diagnosis; doing, telling and selecting are action.
    """
    return "diagnosis" if error_mode[0] in "CRD" else "action"


def driver_for(worksheet: str, factor: str) -> str:
    """The driver that explains a factor's rating. Complexity has one for each worksheet."""
    if factor != "complexity":
        return factor
    return "scenario_complexity" if worksheet == "diagnosis" else "execution_complexity"
