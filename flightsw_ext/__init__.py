"""Compiled kernels. Internal: programs use the `flightsw` package."""
