"""The camera's end of the serial link, for a real camera or a simulated one.

It may import `sky`.
"""
