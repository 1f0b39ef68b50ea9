# Reached from Cython only; see chance.pxd.
