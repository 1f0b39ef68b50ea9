"""What `flightsw` and `flightsw-hil` share: exit statuses, messages, and guarding inputs against being overwritten."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import click

from firmware_tables.errors import InputError
from firmware_tables.files import blaming, kind_of, replacing
from flightsw.optics.observer import as_date

UNSOLVED = 1
BAD_INPUT = 2
_CLOSED_PIPE = 141  # what a shell reports for SIGPIPE
_INTERRUPTED = 130


def printable(text: object) -> str:
    """Escape whatever cannot be printed. File names may hold control characters, and bytes of no known encoding."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def complain(message: object) -> None:
    print(f"flightsw: {printable(message)}", file=sys.stderr)


def emit(line: str) -> None:
    with blaming("standard output", "write"):
        sys.stdout.buffer.write(line.encode(errors="backslashreplace") + b"\n")
        sys.stdout.flush()


class Commands(click.Group):
    """Bad input becomes a message and exit 2. A closed pipe and Ctrl-C end quietly."""

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except InputError as error:
            complain(error)
            status = BAD_INPUT
        except BrokenPipeError:
            status = _CLOSED_PIPE
        except KeyboardInterrupt:
            status = _INTERRUPTED
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Otherwise Python would flush again at exit, and print an error.
        sys.exit(status)


def _same_file(one: Path, other: Path) -> bool:
    """A path that cannot be examined raises no error here. The code that opens it reports the problem."""
    if kind_of(one) and kind_of(other):
        return kind_of(one) == "file" and one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)


def protect(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse an output that is one of the inputs, or another output, under any name."""
    taken = [(path, "an input") for path in inputs if path]
    for output in filter(None, outputs):
        for path, role in taken:
            if _same_file(output, path):
                raise InputError(f"writing {output} would overwrite {role}; choose another name")
        taken.append((output, "another output"))


@contextmanager
def output_to(path: Path | None) -> Iterator[BinaryIO]:
    if path and path != Path("-"):
        with replacing(path) as file:
            yield file
    else:
        with blaming("standard output", "write"):
            yield sys.stdout.buffer
            sys.stdout.flush()


def parse_date(text: str | None, option: str = "--date") -> datetime | None:
    return None if text is None else as_date(text, option)
