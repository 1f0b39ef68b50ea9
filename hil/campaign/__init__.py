"""A Monte Carlo comparison of the identification methods.

It may import `sky`.
"""
