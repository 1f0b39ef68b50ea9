"""The tracker flown inside Basilisk, the spacecraft simulator, which must be installed.

It may import `bench`, `faults`, `camera` and `sky`.
"""
