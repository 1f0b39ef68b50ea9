"""This board's own date, which is believed only while the system says that it is synchronised."""

import ctypes
import time

_TIMEX_BYTES = 512  # more than any struct timex. All zeros asks for the state and changes nothing.
_TIME_ERROR = 5  # the state of a clock that is not synchronised


def synchronised_unix_time_s() -> float | None:
    """As `timedatectl` does, this asks the kernel whether NTP, chrony or PTP is keeping the clock."""
    state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))
    return time.time() if 0 <= state < _TIME_ERROR else None
