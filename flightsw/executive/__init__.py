"""From frames to reports: `Tracker`, its settings and events, and the heads, estimation and integrity behind it.

It does no I/O and reads no clock, so a live run, a replay and a test run the same code. It may import `solving`,
`imaging` and `optics`.
"""
