"""The star catalogue, the table builders and the table image. Internal: programs use the `flightsw` package."""
