"""Logical rewrites that always pay, one to a file."""
