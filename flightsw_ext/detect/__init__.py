"""From pixels to spots: unpacking, finding and measuring stars, and the defect map.

It may import `match`, `maths` and the lens model.
"""
