"""Range searches over memory-mapped tables.

They may import `maths`.
"""
