"""The attitude from pairs of vectors, and the arithmetic of the filters.

It may import `maths`.
"""
