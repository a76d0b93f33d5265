"""Task types, error modes and the catalogue of PSF attributes."""

from hurex.taxonomy.attributes import CATALOGUE, Attribute
from hurex.taxonomy.tasks import HUREX, TaskType, Taxonomy

__all__ = ["CATALOGUE", "HUREX", "Attribute", "TaskType", "Taxonomy"]
