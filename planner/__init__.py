"""Rewrites, enumeration and choice. Internal to evograph."""
