"""Hardware in the loop: a scenario played against the real flight software."""
