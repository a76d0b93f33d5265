"""Files generated from the code. `make generated` rewrites them; a test finds them stale."""

import click

from hurex.cli import main
from hurex.output.starter import write_workbook
from hurex.samples.demo import sample_files
from hurex.store import FORMAT_VERSION, tables, view
from tests import docstrings
from tests.files import ROOT

NOTE = "Generated from the code by `make generated`."


def ddl():
    statements = [s.replace("\t", "    ").replace(" \n", "\n") for s in tables.ddl()]
    return (
        f"-- Store format {FORMAT_VERSION}. {NOTE}\n\n"
        + ";\n\n".join(statements)
        + ";\n\n-- Each load adds a column to this view for every attribute.\n"
        + view.view_sql([])
        + ";\n"
    )


def dictionary():
    lines = [f"# Data dictionary\n\nStore format {FORMAT_VERSION}. {NOTE}\n"]
    lines += ["## View `observation`\n\nOne row for each `performance`. After these columns comes"]
    lines += [
        "one for each attribute: BOOLEAN, DOUBLE, VARCHAR or DATE, null where not recorded.\n"
    ]
    lines += ["| column | meaning |\n| --- | --- |"]
    lines += [f"| `{name}` | {meaning} |" for name, (_, meaning) in view.COLUMNS.items()]
    for model in tables.MODELS:
        lines += [f"\n## Table `{model.__tablename__}`\n\n{model.__doc__}\n"]
        lines += ["| column | meaning |\n| --- | --- |"]
        lines += [f"| `{name}` | {f.description} |" for name, f in model.model_fields.items()]
    return "\n".join(lines) + "\n"


def commands(command=main, parent=None, name="hurex"):
    context = click.Context(
        command, parent, name, terminal_width=92, max_content_width=92, **command.context_settings
    )
    yield context
    if isinstance(command, click.Group):
        for each in command.list_commands(context):
            yield from commands(command.commands[each], context, each)


def cli_reference():
    sections = [f"## {c.command_path}\n\n```text\n{c.get_help()}\n```\n" for c in commands()]
    return f"# Command reference\n\n{NOTE}\n\n" + "\n".join(sections)


def python_page():
    """The part above the reference is written in the page itself."""
    guide = (ROOT / "docs/python.md").read_text(encoding="utf-8").split("## Reference\n")[0]
    return f"{guide}## Reference\n\n{NOTE}\n\n{docstrings.reference()}"


def files():
    return {
        f"schema/format-{FORMAT_VERSION}.sql": ddl(),
        "schema/README.md": dictionary(),
        "docs/cli.md": cli_reference(),
        "docs/python.md": python_page(),
        **{f"sample_data/{name}": text for name, text in sample_files().items()},
    }


if __name__ == "__main__":
    for name, text in files().items():
        (ROOT / name).write_text(text, encoding="utf-8", newline="")
    write_workbook(ROOT / "sample_data/tube_rupture.yaml", ROOT / "sample_data/tube_rupture.xlsx")
