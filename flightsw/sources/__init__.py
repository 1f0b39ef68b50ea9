"""Cameras on this board, and files that stand in for one."""
