"""From image files and raw buffers to spots, and the readers of tables of spots.

It may import `optics`.
"""
