"""Tools for the ground, which read what a run has written: replay, the report, `align` and the ephemeris.

They may import `service` and all below it. The service never imports them.
"""
