"""Finding a result's notices by their codes, so that tests do not pin their wording."""


def codes(result):
    """Of a result, or of a list of notices."""
    return [notice.code for notice in getattr(result, "notices", result)]


def notice(result, code):
    """The one notice with this code."""
    (only,) = [each for each in getattr(result, "notices", result) if each.code == code]
    return only
