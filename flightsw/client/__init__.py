"""The host's end of the host link."""
