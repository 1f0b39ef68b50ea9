"""The attitude and rate from the fixes, on the assumption that nothing is broken.

Each ordinary imperfection has a state or a noise term here: manoeuvres, a gyro's errors, jitter of the time stamps, and
the mountings and clocks of further heads. It takes fixes as records, and imports nothing from `head` or `integrity`.
"""
