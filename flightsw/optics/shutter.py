"""How a rolling shutter's line time shows in the residuals of a turning camera."""

import numpy as np

from flightsw.optics.rotation import Doubles


def shear_signature(rays: Doubles, rows_from_middle: Doubles, rate_rad_s: Doubles) -> tuple[Doubles, Doubles]:
    """How each measured ray moves for a second of line time, less what a turn of the whole frame takes up.

    Also returns that turn, by which the frame's fitted attitude is out for a second of line time.
    """
    moves = np.cross(rays, rate_rad_s) * rows_from_middle[:, None]
    turn = best_turn(rays, moves)
    return moves - np.cross(rays, turn), turn


def best_turn(rays: Doubles, moves: Doubles) -> Doubles:
    """The small turn of the camera that best explains these moves of its rays."""
    information = len(rays) * np.eye(3) - rays.T @ rays
    return np.asarray(np.linalg.solve(information, np.cross(moves, rays).sum(axis=0)), float)
