"""Attitude from vector pairs, and the filter."""
