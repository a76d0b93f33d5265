"""The tables of the store.

No foreign key is declared, because DuckDB could then not replace a source in one transaction.
The two large tables have no index either: it would triple the time of a load.
"""

from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.schema import CreateTable
from sqlmodel import Field, SQLModel


def _id() -> Any:
    """A primary key, which the writer fills in."""
    return Field(primary_key=True, sa_column_kwargs={"autoincrement": False}, description="Key.")


def _about(description: str, sa_type: Any = None) -> Any:
    """A column with its description, and its SQL type if that is not the default."""
    if sa_type is None:
        return Field(description=description)
    return Field(description=description, sa_type=sa_type)


_SOURCE = "The `source` that brought this row."


class Meta(SQLModel, table=True):
    """Facts about the store itself."""

    __tablename__ = "hurex_meta"
    name: str = Field(primary_key=True, description="`format_version` or `created_by`.")
    value: str = _about("Its value.")


class TaskType(SQLModel, table=True):
    """The task types of each taxonomy in use, in the taxonomy's order."""

    __tablename__ = "task_type"
    id: int = _id()
    taxonomy: str = _about("Name of the taxonomy.")
    name: str = _about("Full name.")
    cognitive_activity: str | None = _about("Its group, if the taxonomy has groups.")
    error_modes: list[str] = _about("The ways in which it can fail.", sa.ARRAY(sa.String))
    rated: bool = _about("False for acts that have no opportunities and so no HEP.")


class Source(SQLModel, table=True):
    """One loaded file, set of template tables or data frame."""

    __tablename__ = "source"
    id: int = _id()
    name: str = _about("Unique name; by default the file's.")
    file: str = _about("Path as given when loading.")
    sha256: str = _about("Of the file; of the files' digests in name order if there are several.")
    fingerprint: str = _about(
        "Digest of the rows that ignores encoding, spelling and order; `2:` marks today's rules, "
        "and `1:` a source that release 0.1 read."
    )
    loaded_at: datetime = _about("UTC.", sa.DateTime)
    layout: str = _about("`log`, `counts`, `templates` or `review`.")
    taxonomy: str = _about("Name of its taxonomy.")
    mapping: str | None = _about("Full text of the mapping used.")
    synthetic: bool = _about("The data was generated, not observed.")
    modes_apart: bool | None = _about(
        "Omissions were told from commissions; else the mode is `ANY`. Null for a log without "
        "errors, which goes with the sources most like it."
    )
    row_count: int = _about("Data rows read.", sa.BigInteger)


class Scenario(SQLModel, table=True):
    """A simulated event, as one source names it."""

    __tablename__ = "scenario"
    id: int = _id()
    source_id: int = _about(_SOURCE)
    name: str = _about("As typed.")


class Record(SQLModel, table=True):
    """One crew's run of one scenario."""

    __tablename__ = "record"
    id: int = _id()
    source_id: int = _about(_SOURCE)
    name: str | None = _about("Unique in a taxonomy; null if the source names no records.")
    scenario_id: int | None = _about("Its `scenario`.")
    crew: str | None = _about("As typed.")


class Attribute(SQLModel, table=True):
    """A PSF attribute as one source has it."""

    __tablename__ = "attribute"
    id: int = _id()
    source_id: int = _about(_SOURCE)
    name: str = _about("The catalogue's name, or the column's header.")
    slot: int = _about("Its place in `performance.context`, from 1; the same in all sources.")
    kind: str = _about(
        "`flag`, `number`, `category`; `date` (a category if another source has other text); `bit` "
        "(only 0 and 1 were seen: a flag unless another "
        "source has other numbers); `letter` (only Y, N, T and F: a flag unless another source "
        "has other text); or `blank` (no value was seen)."
    )
    scope: str = _about(
        "`record`, `phase` or `task`; or `trace` for what is no PSF, such as a date."
    )


class AttributeValue(SQLModel, table=True):
    """Each distinct value of an attribute."""

    __tablename__ = "attribute_value"
    __mapper_args__ = {"primary_key": ["id"]}
    id: int = _about("Key.")
    source_id: int = _about(_SOURCE)
    attribute_id: int = _about("Its `attribute`.")
    value: str = _about(
        "`true` or `false`, a number with a decimal point, a level, or an ISO date and any time."
    )


class Performance(SQLModel, table=True):
    """`weight` performances of one task, in one context, with one outcome."""

    __tablename__ = "performance"
    __mapper_args__ = {"primary_key": ["id"]}
    id: int = _about("Key.", sa.BigInteger)
    source_id: int = _about(_SOURCE)
    source_sheet: str | None = _about("Sheet, or file within a folder of templates.")
    source_row: int = _about("Row, counted as a spreadsheet does.")
    record_id: int = _about("Its `record`.")
    task_type_id: int = _about("Its `task_type`.")
    outcome: str = _about("`success`, `EOO`, `EOC`, `WDEV`, `WDIR`, `WQTY`, `timing` or `ANY`.")
    weight: int = _about("How many performances this row stands for.", sa.BigInteger)
    task_id: str | None = _about("Identifies the task within its record.")
    operator: str | None = _about("Who had the task.")
    procedure: str | None = _about("Procedure in use.")
    step: str | None = _about("Step of that procedure.")
    time: str | None = _about("As typed.")
    note: str | None = _about("Free text.")
    context: list[int] = _about(
        "`attribute_value` keys by slot; null or past the end means not recorded.",
        sa.ARRAY(sa.Integer),
    )


class UnsafeAct(SQLModel, table=True):
    """What is known of a performance that was no success; there is one row for each."""

    __tablename__ = "unsafe_act"
    __mapper_args__ = {"primary_key": ["performance_id"]}
    performance_id: int = _about("Its `performance`.", sa.BigInteger)
    source_id: int = _about(_SOURCE)
    source_sheet: str | None = _about("Sheet or file that describes the act.")
    source_row: int = _about("Row that describes the act.")
    operator: str | None = _about("Who committed it.")
    time: str | None = _about("As typed.")
    description: str | None = _about("What happened.")
    recovered: bool | None = _about("The crew put it right. It counts as an error either way.")


MODELS: tuple[type[SQLModel], ...] = (
    *(Meta, TaskType, Source, Scenario, Record),
    *(Attribute, AttributeValue, Performance, UnsafeAct),
)


def table_of(model: type[SQLModel]) -> sa.Table:
    """The SQLAlchemy table behind a model."""
    return SQLModel.metadata.tables[str(model.__tablename__)]


def ddl() -> list[str]:
    """The statements that create the tables of an empty store."""
    from duckdb_sqlalchemy import Dialect

    return [str(CreateTable(table_of(m)).compile(dialect=Dialect())).strip() for m in MODELS]
