"""The star catalogue, the table builders, the table image, and the file handling that every package shares.

It may import `flightsw_ext`. It is internal: programs use the `flightsw` package.
"""
