"""Hardware in the loop: a scenario played against the real flight software.

It may import `camera` and `sky`.
"""
