"""From a proposed identification to a verified attitude, and what the residuals show of the lens.

It may import `attitude`, `search`, `maths` and the lens model.
"""
