"""The live page of `--monitor`, and the measure of focus.

It may import `service` and all below it. A run without that option imports nothing from here.
"""
