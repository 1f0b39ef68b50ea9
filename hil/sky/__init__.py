"""The simulated truth: motion, what is in view, and what the sensor makes of it."""
