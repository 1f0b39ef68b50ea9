"""Packets to and from the camera and the host. Codecs take and give bytes; only `port` touches a port."""
