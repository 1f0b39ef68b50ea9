# Reached from Cython only; see trio_table.pxd.
