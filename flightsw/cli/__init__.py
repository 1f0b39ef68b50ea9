"""The `flightsw` command."""
