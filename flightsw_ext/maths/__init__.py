"""Small vectors, matrices and sorts, which are inlined into the kernels that use them.

It imports no other folder.
"""
