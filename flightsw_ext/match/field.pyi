# Reached from Cython only; see field.pxd.
