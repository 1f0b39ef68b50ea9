"""The simulated truth: the motion, what is in view, and what the sensor makes of it.

Of `hil`, it imports only the scenario.
"""
