"""Sample data: the published OPERA counts and a synthetic log with the same totals."""

from importlib import resources


def sample_text(name: str) -> str:
    """Returns the text of a sample file that ships with hurex."""
    return (resources.files(__name__) / name).read_text("utf-8")
