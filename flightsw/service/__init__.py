"""A live run: start-up and the main loop, which is the only code that meets ports and the clock.

Its folders are in layers: `commands` may import `storage`, and both may import `session`. It may import `links` and
all below it.
"""
