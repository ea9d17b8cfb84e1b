"""VE: a row per key and period."""
