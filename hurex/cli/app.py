"""`hurex app`."""

from __future__ import annotations

import threading
from pathlib import Path

import click

from hurex.cli import common


@click.command()
@common.db
@click.option("--port", type=click.IntRange(0, 65535), help="By default 8642, or any that is free.")
@click.option("--browser/--no-browser", default=True, help="Open the address in your browser.")
def app(db: Path, port: int | None, browser: bool) -> None:
    """Open the store in your browser, on this computer only.

    It runs until Ctrl-C. Dropped files, reviews and models are kept in a folder beside the store.

    \b
    Example: hurex app --db plant.duckdb
    """
    import webbrowser

    from hurex.app.server import Server

    server = Server(db, port)
    click.echo(server.address)
    common.say("The app runs until you press Ctrl-C. Keep that address to yourself.")
    if browser:
        # Some browsers keep the caller waiting.
        threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
    server.run()
