"""The `flightsw-hil` command."""
