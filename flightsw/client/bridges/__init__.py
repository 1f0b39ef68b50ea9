"""Bridges from the host link to an autopilot, to gpsd and to a mission control system.

Each is a client in a process of its own, so none is on the flight path. They may import `links` and `optics`.
"""
