"""What might be broken, and what that would do to the attitude.

This holds the table of faults, the tests that weigh them, the error budget and the protection level. It alone decides
whether a frame is valid. It may import `estimation`, and nothing from `head`.
"""
