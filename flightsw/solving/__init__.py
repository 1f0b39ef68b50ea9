"""The attitude from one frame or picture, with no prior knowledge, and the fitting of a lens to stars.

It may import `imaging` and `optics`.
"""
