"""A table in a text file, whose columns are found by their names."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firmware_tables.delimited import number, split_rows
from firmware_tables.errors import InputError
from flightsw.optics.rotation import Doubles


def plain_name(name: str) -> str:
    """In lower case, with only its letters and digits, and without a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name).lower()


class TextTable(NamedTuple):
    path: Path
    header: list[str] | None
    titles: list[list[str]]  # every line above the numbers
    rows: list[tuple[int, list[str]]]  # each with its line's number

    @property
    def places(self) -> dict[str, int]:
        """Of the columns, by their plain names."""
        return {plain_name(name): place for place, name in enumerate(self.header or ()) if name}

    def texts(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def numbers(self, place: int) -> Doubles:
        """An empty cell is NaN."""
        values = []
        for (line, _), cell in zip(self.rows, self.texts(place), strict=True):
            if (value := number(cell) if cell.strip("-") else np.nan) is None:
                raise InputError(f"{self.path}, line {line}: {cell[:40]!r} is not a number")
            values.append(value)
        return np.array(values)


def text_table(text: str, path: Path, is_header: Callable[[Sequence[str]], object]) -> TextTable:
    """Titles above the header are passed over, and so is the header if it comes again."""

    def without_mark(mark: re.Match[str]) -> str:
        line = text[mark.end() : mark.end() + 1000].partition("\n")[0]
        return "" if ":" not in line and is_header(re.split(r"[\s,;|]+", line)) else mark[0]

    bare = re.sub(r"(?m)^#[ \t]*", without_mark, text, count=200)  # NumPy writes its header as a comment
    rows = [(line, cells) for line, cells in split_rows(bare, path) if cells]
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), len(rows))
    titles = [cells for _, cells in rows[:first]]
    header = next((cells for cells in reversed(titles) if is_header(cells)), None)
    table = TextTable(path, header, titles, [(line, cells) for line, cells in rows[first:] if cells != header])
    if header and len(table.places) < sum(map(bool, header)):
        raise InputError(f"{path}: two columns have the same name")
    if not table.rows:
        raise InputError(f"{path} holds no rows of numbers")
    if header and max(len(cells) for _, cells in table.rows) > len(header):
        raise InputError(f"{path} has more columns than names; if its decimals are commas, separate with semicolons")
    return table


def _is_data(cells: list[str]) -> bool:
    return sum(number(cell) is not None for cell in cells) >= 2
