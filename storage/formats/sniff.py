"""A spreadsheet's errors."""

from evograph.storage.formats.comments import CELL_ERROR

__all__ = ["CELL_ERROR"]
