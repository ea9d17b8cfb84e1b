"""Readers and Parquet archives. Internal to evograph."""
