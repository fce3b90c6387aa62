"""Keeps text in an exported table from becoming a spreadsheet formula."""

from typing import TypeVar

T = TypeVar("T")

# Spreadsheets in East Asian locales also start a formula at the full-width forms.
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def safe_cell(value: T) -> T | str:
    """The value, behind an apostrophe if it is text that a spreadsheet could evaluate.

    Numbers pass unchanged, so pass a negative one as a number and not as its text.
    """
    if isinstance(value, str) and (
        value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS)
    ):
        return f"'{value}"
    return value
