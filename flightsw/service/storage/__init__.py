"""What a run keeps on disk: the state folder, saved files, its output and its recordings.

The main loop hands each write to a `Writer`, and never waits for it. This folder may import `session`.
"""
