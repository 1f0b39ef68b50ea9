"""The `flightsw-hil` command, with one module for each subcommand.

It may import every other folder, and none of them imports it.
"""
