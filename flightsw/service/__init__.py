"""Start-up and the main loop: the only code that meets ports and the clock.

Its folders are in layers. `commands` may import `storage`, and both may import `session`.
"""
