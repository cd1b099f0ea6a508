"""Text that is safe to open in a spreadsheet."""

import re

_FORMULA = re.compile(r"'*(?:[=@\t\r]|[+-](?![0-9.]+$))")


def escape_formula(cell: str) -> str:
    """Return the cell with a leading apostrophe if a spreadsheet would take it for a formula."""
    return "'" + cell if _FORMULA.match(cell) else cell


def unescape_formula(cell: str) -> str:
    """Undo `escape_formula`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
