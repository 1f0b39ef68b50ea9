"""The fault campaign: seeded random flights through the real session, with sensors and a host that lie.

Its judges work from the truth alone. It may import `sky`.
"""
