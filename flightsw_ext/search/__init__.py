"""Range searches over memory-mapped tables."""
