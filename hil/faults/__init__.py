"""The fault campaign: seeded random flights through the real session, with sensors and a host that lie."""
