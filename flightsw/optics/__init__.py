"""The camera model and its file, rotations, and the date and site that displace the stars.

It is the lowest folder of `flightsw`, so it imports none of the others.
"""
