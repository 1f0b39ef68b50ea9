"""Drivers for cameras on this board, and files that stand in for a camera.

They may import `imaging` and `optics`.
"""
