"""The live page of `--monitor`. Nothing here is imported without it."""
