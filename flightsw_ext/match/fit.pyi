# Reached from Cython only; see fit.pxd.
