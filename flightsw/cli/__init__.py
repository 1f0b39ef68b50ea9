"""The `flightsw` command, with one module for each subcommand.

It may import every other folder of `flightsw`, and none of them imports it.
"""
