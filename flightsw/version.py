"""The software's version. The package takes it from here, since reading it back from there slows the start."""

VERSION = "0.1.0"
RELEASE_YEAR = 2026.5  # the half year in which it was made, before which no clock can be right
