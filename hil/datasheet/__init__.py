"""A simulated camera's figures, in the terms of ECSS-E-ST-60-20C, and real sensors to compare.

It may import `faults` and `sky`.
"""
