"""The links' declarations, written out for other tools: XTCE, a C header, and the manual's tables.

It may import `service`, for the settings, and all below it.
"""
