"""Simulation, the camera emulator and head, the bench and campaigns. Internal: use the `flightsw-hil` command."""
