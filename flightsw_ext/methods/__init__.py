"""Identification methods. Each only proposes, and the verifier decides.

They may import every other folder but `detect`.
"""
