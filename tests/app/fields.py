"""The controls of a page, and what a browser would send for them untouched."""

from html.parser import HTMLParser


class Fields(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names, self.sent, self._select = set(), {}, None
        self.feed(page)
        self.sent.pop("secret", None)

    def handle_starttag(self, tag, pairs):
        attributes = dict(pairs)
        name, value = attributes.get("name"), attributes.get("value")
        is_unticked = (
            attributes.get("type") in ("checkbox", "radio") and "checked" not in attributes
        )
        if tag in ("input", "select") and name:
            self.names.add(name)
        if tag == "select":
            self._select = name
        elif tag == "option" and "selected" in attributes:
            self.sent.setdefault(self._select, []).append(value)
        elif tag == "input" and name and value and not is_unticked:
            self.sent.setdefault(name, []).append(value)
