"""The arithmetic of several heads: their views, their alignment, and the combined attitude."""
