"""Several heads in one attitude: their alignment, their checks on each other, and the fused estimate."""
