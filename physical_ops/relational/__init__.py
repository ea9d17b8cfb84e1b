"""Operators that are written once, over the primitives of a row layout."""
