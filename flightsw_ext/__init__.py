"""Compiled kernels, which do arithmetic and searches, and touch no file.

They import NumPy and each other, and no other package. They are internal: programs use the `flightsw` package.
"""
