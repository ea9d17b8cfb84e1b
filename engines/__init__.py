"""Spark and DuckDB behind one small interface. Internal to evograph."""
