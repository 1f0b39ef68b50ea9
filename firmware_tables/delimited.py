"""Rows of numbers from CSV as spreadsheets write it: any usual separator, decimal commas, quotes, padding."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from firmware_tables.errors import InputError
from firmware_tables.files import read_text

SIZE_LIMIT_BYTES = 512_000_000
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)


def number(cell: str) -> float | None:
    """The cell's value, or None if it is not a number."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def _separator(lines: list[str]) -> str:
    """Judged on lines that hold numbers, since a title may contain anything."""
    first = list(islice((line[:1000] for line in lines if line.strip() and not line.startswith("# ")), 30))
    numeric = [line for line in first if not re.search(r"[b-dg-hj-mo-z]", line, re.IGNORECASE)]
    sample = "\n".join(line.strip() for line in numeric) or "\n".join(first)
    for mark in ";|":
        if mark in sample:
            return mark
    if re.search(r"[^,\s] *\t *[^,\s]", sample):
        return "\t"
    return "," if "," in sample or not re.search(r"\d +[-+\d]", sample) else " "


def read_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells, with decimal points, less comments and trailing empty cells."""
    return split_rows(read_text(path, SIZE_LIMIT_BYTES), path)


def split_rows(text: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    lines = text.split("\n")
    if not lines[-1].strip():
        lines.pop()
    separator = _separator(lines)
    for line_number, line in enumerate(lines, 1):
        # A comment needs its space, since a spreadsheet's errors also begin with the mark: #DIV/0!
        if re.match(r"\s*#(\s|$)", line) or (line_number == 1 and line.lower().startswith("sep=")):
            continue
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{path}, line {line_number}: {error}") from error
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if separator != "," or '"' in line:
            cells = [cell.replace(",", ".") for cell in cells]
        yield line_number, cells
