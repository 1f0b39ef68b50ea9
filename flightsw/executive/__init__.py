"""The mode logic. It does no I/O and reads no clock, so a live run, a replay and a test run the same code."""
