"""`flightsw doctor`: looking a board over. It changes nothing, and sends nothing to any device.

It may import `sources`, `executive` and all below them.
"""
