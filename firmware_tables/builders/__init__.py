"""Table builders. Each is a function that adds sections to a `Draft`."""
