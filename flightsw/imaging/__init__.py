"""From image files to spots."""
