"""The few calls into the system's GStreamer that a source needs.

They go through ctypes because the usual bindings, and JetPack's OpenCV, are built for the system's Python alone.
"""

import ctypes
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_uint, c_uint64, c_void_p
from functools import cache
from types import SimpleNamespace
from typing import Any

from firmware_tables.errors import InputError

NULL, PAUSED, PLAYING = 1, 3, 4  # states
NO_PREROLL = 3  # the outcome of pausing a live pipeline
ERROR_MESSAGE = 2
MAP_TO_READ = 1
NO_TIME = 2**64 - 1
INSTALL = "sudo apt install gstreamer1.0-plugins-base gstreamer1.0-plugins-good"


class Error(ctypes.Structure):
    _fields_ = (("domain", c_uint), ("code", c_int), ("message", c_char_p))


class _MiniObject(ctypes.Structure):
    _fields_ = (
        ("type", c_size_t),
        ("counts_and_flags", c_int * 3),
        ("functions", c_void_p * 3),
        ("private_count", c_uint),
        ("private_pointer", c_void_p),
    )


class Buffer(ctypes.Structure):
    """The start of a GstBuffer, whose time has no function to read it."""

    _fields_ = (("object", _MiniObject), ("pool", c_void_p), ("pts", c_uint64))


class MapInfo(ctypes.Structure):
    _fields_ = (
        ("memory", c_void_p),
        ("flags", c_int),
        ("data", c_void_p),
        ("size", c_size_t),
        ("most_size", c_size_t),
        ("private", c_void_p * 8),
    )


_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, and then the arguments
    "init": (None, c_void_p, c_void_p),
    "parse_launch": (c_void_p, c_char_p, POINTER(POINTER(Error))),
    "bin_get_by_name": (c_void_p, c_void_p, c_char_p),
    "element_set_state": (c_int, c_void_p, c_int),
    "element_get_base_time": (c_uint64, c_void_p),
    "element_get_bus": (c_void_p, c_void_p),
    "pipeline_use_clock": (None, c_void_p, c_void_p),
    "system_clock_obtain": (c_void_p,),
    "bus_pop_filtered": (c_void_p, c_void_p, c_int),
    "message_parse_error": (None, c_void_p, POINTER(POINTER(Error)), c_void_p),
    "util_set_object_arg": (None, c_void_p, c_char_p, c_char_p),
    "app_sink_try_pull_sample": (c_void_p, c_void_p, c_uint64),
    "app_sink_is_eos": (c_int, c_void_p),
    "sample_get_buffer": (POINTER(Buffer), c_void_p),
    "sample_get_caps": (c_void_p, c_void_p),
    "caps_get_structure": (c_void_p, c_void_p, c_uint),
    "structure_get_int": (c_int, c_void_p, c_char_p, POINTER(c_int)),
    "structure_get_string": (c_char_p, c_void_p, c_char_p),
    "buffer_map": (c_int, POINTER(Buffer), POINTER(MapInfo), c_int),
    "buffer_unmap": (None, POINTER(Buffer), POINTER(MapInfo)),
    "mini_object_ref": (c_void_p, c_void_p),
    "mini_object_unref": (None, c_void_p),
    "object_unref": (None, c_void_p),
}


@cache
def gstreamer() -> SimpleNamespace:
    """Each function, by its name without `gst_`."""
    try:
        library = ctypes.CDLL("libgstapp-1.0.so.0")  # which brings the core library with it
    except OSError as error:
        raise InputError(f"GStreamer is not installed: run  {INSTALL}") from error
    functions = {name: library[f"gst_{name}"] for name in _SIGNATURES}
    for name, (result, *arguments) in _SIGNATURES.items():
        functions[name].restype, functions[name].argtypes = result, arguments
    functions["init"](None, None)
    return SimpleNamespace(**functions)
