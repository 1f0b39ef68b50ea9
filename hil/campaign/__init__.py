"""Monte Carlo comparison of the identification methods."""
