"""Bytes in and bytes out: camera control, clocks and telemetry.

Nothing here touches a file, a port, a thread or the clock, so a recording of its inputs replays exactly. It imports
the executive and the links' messages, and nothing from `storage` or `commands`.
"""
