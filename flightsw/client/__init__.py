"""The host's end of the host link: `Host`, its file transfers, and the bridges.

It may import `service`, for the formats of files, and all below it. Nothing in flight imports it.
"""
