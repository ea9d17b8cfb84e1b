"""Whether a float can stand for a decimal."""

from decimal import Decimal


def loses_digits(text: str) -> bool:
    """Whether no float would be written so. 0.30000000000000004 is one, and so is 1.000000000000000056e-01."""
    written, nearest = Decimal(text), float(text)
    if written == Decimal(repr(nearest)):
        return False
    digits = "".join(map(str, written.as_tuple().digits)).strip("0")
    return Decimal(f"{nearest:.{max(0, len(digits) - 1)}e}") != written
