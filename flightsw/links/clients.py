"""The clients of the host link. A serial line has one, and a TCP listener several.

Each connection has a number that is never used again, and one of a few seats, which a later connection may take.
"""

MOST_CLIENTS = 8
ONLY_CLIENT = 0  # the number of the one on a serial line


def seat_of(client: int) -> int:
    return client % MOST_CLIENTS
