"""A simulated camera's figures, in the terms of ECSS-E-ST-60-20C."""
