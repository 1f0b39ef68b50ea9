"""One camera: its modes, its searches, its clutter and its calibration.

A head takes a frame and a prediction, and returns one fix or the reason for there being none. It never touches a
filter, so it imports nothing from `estimation` or `integrity`.
"""
