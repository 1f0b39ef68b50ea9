"""Table builders. Each is a function that adds sections to a `Draft`.

They may import the catalogue, the table's specification and the kernels, but they read and write no file.
"""
