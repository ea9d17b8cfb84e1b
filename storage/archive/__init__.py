"""Graph archives: plain Parquet files and a manifest. docs/archives.md describes the format."""
