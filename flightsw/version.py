"""The software's version. The package takes it from here, since reading it back from there slows the start."""

VERSION = "0.1.0"
