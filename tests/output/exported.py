"""Reads an Open-PSA export back, as its specification defines the deviates."""

from xml.etree import ElementTree

import numpy as np
from scipy import stats


def exported(path):
    """Each event's distribution by name; an event that is a constant is an error."""
    laws = {}
    for event in ElementTree.parse(path).iter("define-basic-event"):
        deviate = event.find("min")[0]
        values = [float(each.get("value")) for each in deviate]
        if deviate.tag == "beta-deviate":
            law = stats.beta(*values)
        else:
            mean, factor, level = values
            sigma = np.log(factor) / stats.norm.ppf(level)
            law = stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))
        laws[event.get("name")] = law
    return laws
