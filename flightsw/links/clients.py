"""The clients of the host link. A serial line has one, and a TCP listener has several.

Each connection gets a client number that is never reused. It also occupies one of `MOST_CLIENTS` seats, which index the
state that is kept for each client. A later connection may reuse a seat.
"""

MOST_CLIENTS = 8
ONLY_CLIENT = 0  # the client number on a serial line


def seat_of(client: int) -> int:
    return client % MOST_CLIENTS
