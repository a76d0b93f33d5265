"""The DuckDB store: its tables, its format version, and the queries that yield counts."""

FORMAT_VERSION = 1
