"""Which of the lines that begin with # or % are comments. One that fits the table, as `#go,#rust,2` does, is a row."""

import re
from dataclasses import dataclass

# A spreadsheet's error in the first cell does not make a row a comment.
CELL_ERROR = r"#(?:N/A|(?:DIV/0|NULL|NUM|REF|SPILL|VALUE)!|NAME\?)"
MARKED = rf"[ \t]*(?!{CELL_ERROR})[#%]"
# With no space after the mark, as in a hashtag.
TAG = rf"{MARKED}[#%]*+\S"
_NEVER = "(?!)"
_VALUE = r'[ "]*(?:[-+.]?\d|[A-Za-z]{3,9}\.? \d)'


@dataclass(frozen=True)
class Comments:
    """Patterns for a table of `width` fields, whose columns `numeric` hold numbers or dates.

    Where the first column holds numbers, `#4,5,6` is a row that was commented out, and `% 7 5 5` is KONECT's size.
    """

    delimiter: str
    width: int
    numeric: tuple[int, ...]

    def fits(self, line: str) -> bool:
        return bool(re.match(self._row, line))

    def doubts(self, line: str) -> bool:
        """Whether a comment has all that a row has, so that leaving it out must be told."""
        if not set(self.numeric) - {0}:
            return False
        after_mark = r"[^\s\d#%+-]" if 0 in self.numeric else ""
        return bool(re.match(rf"(?={MARKED}{after_mark}){self._fitting}", line))

    @property
    def pattern(self) -> str:
        """Of a whole comment below the header. Among text ids, a bad row that has all its fields is no comment."""
        bad_row = _NEVER if 0 in self.numeric else rf"(?={MARKED}[^\s#%]){self._wide}"
        return rf"^(?={MARKED})(?!{bad_row}|{self._row})[^\n]*"

    @property
    def _row(self) -> str:
        if 0 not in self.numeric:
            return rf"(?={TAG}){self._fitting}" if self.width > 1 else _NEVER
        two_tags = rf"(?={TAG}){self._fields(1)}[#%]\w"
        if self.delimiter == " " or self.width <= 2:
            return rf"(?={two_tags})(?={self._wide})"
        return rf"(?={MARKED}[^\s\d#%+-]|{two_tags}){self._fitting}"

    @property
    def _fitting(self) -> str:
        """It has a number or a date where the other rows do. Only text that is split at spaces needs all its fields."""
        values = "|".join(f"{self._fields(at)}{_VALUE}" for at in self.numeric if at)
        if not values:
            return _NEVER if 0 in self.numeric else self._wide
        return rf"(?={self._wide})(?:{values})" if self.delimiter == " " or 0 in self.numeric else f"(?:{values})"

    @property
    def _wide(self) -> str:
        before_last = self._fields(max(1, self.width - 1))
        return rf"{before_last}{_SPACED_FIELD}[ \t]*$" if self.delimiter == " " else before_last

    def _fields(self, count: int) -> str:
        """So many fields, each with the delimiter after it."""
        if self.delimiter == " ":
            return rf"[ \t]*(?:{_SPACED_FIELD}[ \t]++){{{count}}}"
        delimiter = re.escape(self.delimiter)
        return rf'(?:(?: *"[^"]*")*+[^\n{delimiter}]*+{delimiter}){{{count}}}'


_SPACED_FIELD = r'(?>"[^"]*"|\S++)'
