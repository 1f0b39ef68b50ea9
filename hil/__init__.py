"""Simulation, the camera emulator and camera head, the bench and the campaigns.

It may import every other package, and none imports it. It is internal: use the `flightsw-hil` command.
"""
