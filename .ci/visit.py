"""Asks an installed app, which serves the OPERA counts, for a page and the files that it needs."""

import sys
import urllib.request

opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
for path, text in {
    "heps": "6.154E-02",
    "report.css": "--ink",
    "static/app.css": "--panel",
    "static/app.js": "use strict",
    "static/icon.svg": "<svg",
}.items():
    with opener.open(sys.argv[1].replace("/?", f"/{path}?")) as answer:
        assert text in answer.read().decode(), path
