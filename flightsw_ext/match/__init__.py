"""From a proposed identification to a verified attitude."""
