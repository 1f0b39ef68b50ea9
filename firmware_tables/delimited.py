"""Rows of numbers from CSV as spreadsheets write it: any usual separator, decimal commas, quotes, padding."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from firmware_tables.errors import InputError
from firmware_tables.files import read_text

SIZE_LIMIT_BYTES = 512_000_000
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_SEPARATORS = ";|\t, "  # in order of preference
_SAMPLED_LINES = 300
_COMMENT = re.compile(r"\s*#(\s|$)")
_SIGN, _SPACES = "[-+\N{MINUS SIGN}]?", "'\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
_GROUPED = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}([.,{_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}[.,]\d{{3}}", re.ASCII)
_SPACED_THOUSANDS = re.compile(rf"[{_SPACES}]\d{{3}}", re.ASCII)
_WRITTEN_NUMBER = re.compile(rf"{_GROUPED.pattern}|{_SIGN}\d*[.,]?\d+(?:[eE][-+]?\d+)?", re.ASCII)


def number(cell: str) -> float | None:
    """The cell's value, or None if it is not a number."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def _cells(line: str, separator: str) -> list[str]:
    cells = [
        cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(lines: list[str]) -> str:
    """The mark that leaves the most digits in cells that are numbers, over lines from all through the file."""
    sample = [line[:1000] for line in lines[:: len(lines) // _SAMPLED_LINES + 1] + lines[:30] if not _is_comment(line)]

    def digits_in_numbers(mark: str) -> int:
        cells = (cell.strip('" \t') for line in sample if mark in line for cell in line.split(mark))
        return sum(sum(map(str.isdigit, cell)) for cell in cells if _WRITTEN_NUMBER.fullmatch(cell))

    present = [mark for mark in _SEPARATORS if any(mark in line.strip(" ") for line in sample)]
    best = max(present, key=digits_in_numbers, default=",")
    return best if best != " " or digits_in_numbers(best) else ","


def _thousands_mark(rows: Iterable[list[str]], separator: str, path: Path) -> str | None:
    """A cell such as 6,059 may be six thousand, or six and a bit. The other numbers in the file show which."""
    ambiguous: dict[str, str] = {}  # an example for each mark
    decimal_marks = set()
    for cell in (cell for cells in rows for cell in cells if _WRITTEN_NUMBER.fullmatch(cell)):
        marks = [letter for letter in cell if letter in ".,"]
        if _MAYBE_THOUSANDS.fullmatch(cell):
            ambiguous[marks[0]] = cell
        elif marks and marks.count(marks[-1]) == 1:
            decimal_marks.add(marks[-1])
    if len(decimal_marks) == 1:
        return "," if decimal_marks == {"."} else "."
    if len(ambiguous) == 2 and not decimal_marks:
        if separator == ",":
            return ","
        raise InputError(
            f"{path} has numbers such as {ambiguous[',']} and {ambiguous['.']}, and either mark may stand for "
            "thousands; save it with no thousands separators"
        )
    return None


def _with_point(cell: str, thousands: str | None) -> str:
    """A number as Python writes it. Other text is left as it is."""
    if not _WRITTEN_NUMBER.fullmatch(cell):
        return cell
    if grouped := _GROUPED.fullmatch(cell):
        is_plain = _MAYBE_THOUSANDS.fullmatch(cell) and grouped[1] != thousands and grouped[1] in ".,"
        cell = cell if is_plain else cell.replace(grouped[1], "")
    return cell.replace(",", ".")


def _is_comment(line: str) -> bool:
    """A comment needs its space, since a spreadsheet's errors also begin with the mark: #DIV/0!"""
    return bool(_COMMENT.match(line))


def read_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells, with decimal points, less comments and trailing empty cells."""
    return split_rows(read_text(path, SIZE_LIMIT_BYTES), path)


def split_rows(text: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    lines = text.split("\n")
    if not lines[-1].strip():
        lines.pop()
    separator = _separator(lines)

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line_number, line in enumerate(lines, 1):
            if _is_comment(line) or (line_number == 1 and line.lower().startswith("sep=")):
                continue
            try:
                yield line_number, _cells(line, separator)
            except csv.Error as error:
                raise InputError(f"{path}, line {line_number}: {error}") from error

    has_commas_in_cells = "," in text and (separator != "," or '"' in text)
    if not (has_commas_in_cells or _SPACED_THOUSANDS.search(text)):
        return rows()
    thousands = _thousands_mark((cells for _, cells in rows()), separator, path)
    return ((line_number, [_with_point(cell, thousands) for cell in cells]) for line_number, cells in rows())
