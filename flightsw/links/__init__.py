"""Packets to and from the camera and the host. Only `port` and `listener` touch a port; the rest take and give bytes.

It may import `executive`, `sources` and all below them.
"""
