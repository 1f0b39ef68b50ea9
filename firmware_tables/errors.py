"""The one error for bad files and settings."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A file or setting cannot be used. The message names the cause, and is fit to show as it is."""


class WrongTypeError(InputError, TypeError):
    """An argument of a public call is not of a kind that it takes."""


class TooNewError(InputError):
    """A file has a format from a later release. It is sound, so nothing may overwrite it."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}: in the flightsw checkout, run  pip install '.[{extra}]'"
        ) from error
