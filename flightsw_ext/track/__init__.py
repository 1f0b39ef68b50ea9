"""The arithmetic that a head and its estimator do for every frame."""
