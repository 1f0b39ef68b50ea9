"""Small maths, inlined into the kernels that use it."""
