"""Attitude from one frame, with no prior knowledge."""
