"""The times of a table's rows: dates as people write them, or numbers of seconds or days."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from firmware_tables.delimited import number
from firmware_tables.errors import InputError
from flightsw.imaging.text_table import TextTable, plain_name
from flightsw.optics.observer import in_utc
from flightsw.optics.rotation import Doubles

_DAY_S = 86_400
_DATES = ("utc", "dateobs", "datetime", "utctime", "timeutc", "date")
_SECONDS = dict.fromkeys(("times", "time", "t", "ts", "seconds", "timestamp", "unixtime", "unixtimes", "unix"), 1.0)
_SECONDS |= {"timems": 1e-3, "timeus": 1e-6}
_DAYS_AT_1970 = {"mjd": 40_587, "jd": 2_440_587.5}
_SPREADSHEET_DAYS_AT_1970 = 25_569
_UNIX_RANGE_S = (3e8, 4.1e9)  # 1979 to 2099: no clock that counts from its own start reads so much
_WRITTEN = re.compile(
    r"(\d{1,4})([-./])(\d{1,2})\2(\d{1,4})[ T_,]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)?", re.IGNORECASE
)


class Times(NamedTuple):
    seconds: Doubles
    is_utc: bool  # they are Unix times


def time_name(names: Iterable[str]) -> str | None:
    plain = set(map(plain_name, names))
    return next((name for name in (*_DATES, *_SECONDS, *_DAYS_AT_1970) if name in plain), None)


def read_times(table: TextTable) -> Times:
    places = table.places
    if not (name := time_name(places)):
        raise InputError(f"{table.path} has no column of times; name one utc, or time_s")
    cells = table.texts(places[name])
    clock = next((one for one in ("utc", "time") if one in places), None)  # beside UTC, a plain time may be local
    if clock and "date" in places and ":" not in table.texts(places["date"])[0]:
        days, hours = table.texts(places["date"]), table.texts(places[clock])
        cells = [f"{day} {hour}" for day, hour in zip(days, hours, strict=True)]
    if number(cells[0]) is None:
        return Times(_unix_times(table, cells), True)
    values = table.numbers(places[name])
    if not np.isfinite(values).all():
        raise InputError(f"{table.path}, line {table.rows[int(np.isfinite(values).argmin())][0]}: it has no time")
    if name in _DAYS_AT_1970:
        values = (values - _DAYS_AT_1970[name]) * _DAY_S
    elif name in _DATES and values.max() < _UNIX_RANGE_S[0]:
        values = (values - _SPREADSHEET_DAYS_AT_1970) * _DAY_S
    seconds = values * _SECONDS.get(name, 1)
    is_utc = bool(_UNIX_RANGE_S[0] < seconds.min() <= seconds.max() < _UNIX_RANGE_S[1])
    if not is_utc and (name not in _SECONDS or abs(seconds).max() > _UNIX_RANGE_S[1]):
        raise InputError(f"{table.path}: {cells[0]} in the column {name} is neither a date nor a number of seconds")
    return Times(seconds, is_utc)


def _unix_times(table: TextTable, cells: list[str]) -> Doubles:
    """Each different text is read once."""
    texts = {cell: re.sub(r"(?i)\s*(UTC|GMT)$", "", cell) for cell in dict.fromkeys(cells)}
    is_day_first = _is_day_first(texts.values(), table)
    dates = {cell: _date_of(text, is_day_first) for cell, text in texts.items()}
    for (line, _), cell in zip(table.rows, cells, strict=True):
        if dates[cell] is None:
            raise InputError(f"{table.path}, line {line}: {cell[:40]!r} is not a date like 2027-03-01T21:30:00.25")
    seconds = {cell: in_utc(date).timestamp() for cell, date in dates.items() if date}
    return np.array([seconds[cell] for cell in cells])


def _is_day_first(texts: Iterable[str], table: TextTable) -> bool:
    found = [one for one in map(_WRITTEN.fullmatch, texts) if one and len(one[1]) <= 2]
    if not found or any(one[2] == "." or int(one[1]) > 12 for one in found):
        return True
    if any(int(one[3]) > 12 for one in found) or all(int(one[1]) == int(one[3]) for one in found):
        return False
    raise InputError(f"{table.path}: in {found[0][0]} the day or the month may come first; write it like 2027-03-01")


def _date_of(text: str, is_day_first: bool) -> datetime | None:
    """None unless it has a day and a time of day."""
    with suppress(ValueError):
        return datetime.fromisoformat(text) if len(text) > len("2027-03-01") else None
    if not (found := _WRITTEN.fullmatch(text)):
        return None
    first, middle, last, hour, minute = (int(found[group]) for group in (1, 3, 4, 5, 6))
    if len(found[1]) > 2:
        year, month, day = first, middle, last
    else:
        year = last + 2000 if last < 100 else last
        day, month = (first, middle) if is_day_first else (middle, first)
    if half := found[8]:
        hour = hour % 12 + (12 if half.upper() == "PM" else 0)
    seconds = float((found[7] or "0").replace(",", "."))
    with suppress(ValueError):
        return datetime(year, month, day, hour, minute, int(seconds), min(round(seconds % 1 * 1e6), 999_999))
    return None
