"""TOML files into typed settings, with errors that name the key."""

import json
import math
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect

from firmware_tables.delimited import number
from firmware_tables.errors import InputError, TooNewError, WrongTypeError
from firmware_tables.files import read_text

SIZE_LIMIT_BYTES = 1_000_000
_Settings = TypeVar("_Settings")
_WORD_PROCESSOR = str.maketrans("\u201c\u201d\u2018\u2019\u00a0\u2212", "\"\"'' -")


def unknown_name(kind: str, name: str, known: list[str]) -> str:
    """A message that offers the nearest right name."""
    import difflib

    longer = [candidate for candidate in known if candidate.startswith(name)]
    nearest = longer or difflib.get_close_matches(name, known, 1, 0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"
    return f"unknown {kind} {name!r}; {hint}"


def read_toml(path: Path, newest_format: int) -> dict[str, Any]:
    """The file's values, less its `format` key, which is checked here."""
    text = read_text(path, SIZE_LIMIT_BYTES).translate(_WORD_PROCESSOR)
    text = re.sub(r"(?im)(?<==)\s*(true|false)\b", lambda found: found[0].lower(), text)
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if "\N{REPLACEMENT CHARACTER}" in text:
            raise InputError(f"{path} is not valid TOML ({error}), nor UTF-8; save it as UTF-8") from error
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        hint = "; write decimals with a point" if re.search(r"=\s*-?\d+,\d", line) else ""
        raise InputError(f"{path} is not valid TOML: {error}{f': {line!r}' if line else ''}{hint}") from error
    for key in [key for key in values if key.lower() == "format"]:
        if (version := number(str(values.pop(key)))) is None:
            raise InputError(f"{path}: format must be a number")
        check_format(version, newest_format, path)
    return values


def _tidied(value: Any, kind: msgspec.inspect.Type, key: str) -> Any:
    """The value with keys and choices in lower case, once every key is known and every number finite."""
    if isinstance(kind, msgspec.inspect.UnionType):
        kind = kind.types[0]
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{key} is {value}, not a finite number")
    if isinstance(value, str) and "\N{REPLACEMENT CHARACTER}" in value:
        raise InputError(f"{key} has letters in an unknown encoding; save the file as UTF-8")
    if isinstance(value, str) and isinstance(kind, msgspec.inspect.LiteralType):
        if value.strip().lower() not in kind.values:
            raise InputError(unknown_name(key, value, [str(choice) for choice in kind.values]))
        return value.strip().lower()
    if isinstance(value, list):
        return [_tidied(item, getattr(kind, "item_type", msgspec.inspect.AnyType()), key) for item in value]
    if not (isinstance(value, dict) and isinstance(kind, msgspec.inspect.StructType)):
        return value
    fields = {field.name: field.type for field in kind.fields}
    tidy: dict[str, Any] = {}
    for given, item in value.items():
        name = given.strip().lower()
        if name not in fields:
            raise InputError(unknown_name("key", name, list(fields)))
        if name in tidy:
            raise InputError(f"{name} is given twice")
        tidy[name] = _tidied(item, fields[name], name)
    return tidy


def convert(values: dict[str, Any], kind: type[_Settings], origin: object) -> _Settings:
    try:
        return msgspec.convert(_tidied(values, msgspec.inspect.type_info(kind), ""), kind, strict=False)
    except (InputError, msgspec.ValidationError) as error:
        problem, _, key = str(error).replace("`", "").partition(" - at $.")
        problem = problem.replace("Object missing required field", "missing key").replace(" | null", "")
        raise InputError(f"{origin}: {f'{key}: ' if key else ''}{problem[0].lower()}{problem[1:]}") from error


def check_format(version: float, newest: int, origin: object) -> None:
    if version > newest:
        raise TooNewError(f"{origin} is too new: it has format {version}, and this flightsw reads up to {newest}")


def wrong_type(name: str, value: object, wanted: str) -> WrongTypeError:
    return WrongTypeError(f"{name} must be {wanted}, not {type(value).__name__} {repr(value)[:40]}")


def require_type(name: str, value: object, kinds: type | tuple[type, ...], wanted: str) -> None:
    if not isinstance(value, kinds):
        raise wrong_type(name, value, wanted)


def require_range(key: str, value: float, low: float, high: float, hint: str = "") -> None:
    try:
        is_within = bool(low <= value <= high)
    except (TypeError, ValueError) as error:
        raise wrong_type(key, value, "a number") from error
    if not is_within:
        raise InputError(f"{key} is {value:g}, but must be from {low:g} to {high:g}{hint}")


def require_number(key: str, value: Any, low: float, high: float) -> float:
    require_range(key, value, low, high)
    return float(value)


def require_numbers(name: str, values: Any, count: int) -> tuple[float, ...]:
    try:
        numbers = tuple(float(value + 0) for value in values)
    except (TypeError, ValueError) as error:
        raise wrong_type(name, values, f"{count} numbers") from error
    if len(numbers) != count:
        raise InputError(f"{name} must be {count} numbers, not {len(numbers)}")
    return numbers


def toml_text(values: dict[str, Any]) -> str:
    """Flat values as TOML, whose numbers, booleans, strings and arrays are written as in JSON."""
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items() if value is not None)
