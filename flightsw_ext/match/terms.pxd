"""The terms by which the true camera may differ from the one in use."""
cdef enum:
    FOCAL = 0  # its logarithm
    AXIS = 1  # x, and then y
    DISTORTION = 3  # k1, and then k2
    DRIFT = 5  # of the focal length in a second; no single frame shows it
    FIELD = 6  # the first of the smooth errors that no lens model holds
    TERMS = 22
    RESIDUAL = TERMS  # the column after the terms
    COLUMNS = 24
    MOST_NUISANCES = 6  # the attitude, and the rate for a rolling shutter

# One star's slopes for each term and its residual, less what the frame's own attitude takes up.
ctypedef struct StarRows:
    double[COLUMNS] x, y
