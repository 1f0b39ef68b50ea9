"""Fuzzes the C header's deframer and unpackers under the sanitizers, and against the product's own deframer.

Usage: fuzz_deframer.py SECONDS
"""

import random
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

from cobs import cobs

from flightsw.dictionary.c_header import c_header, snake_case
from flightsw.dictionary.contents import MESSAGES
from flightsw.links.framing import MAX_PAYLOAD, Deframer, Packet, frame

UNPACKS = "".join(
    f"{{ fsw_{name} m; if (fsw_unpack_{name}(&m, &p) && !fsw_pack_{name}(&m, out, sizeof out)) abort(); }}"
    for name in (snake_case(kind.__name__) for kind in MESSAGES)
)
# Each payload is copied to a block of its own size, so that a read past its end is caught.
PROGRAM = f"""#include <stdio.h>
#include <stdlib.h>
#include "flightsw.h"
int main(void) {{
    static fsw_deframer d; static uint8_t out[8192]; fsw_packet p; int byte;
    while ((byte = getchar()) != EOF) if (fsw_deframe(&d, (uint8_t)byte, &p)) {{
        uint8_t *copy = memcpy(malloc(p.length), p.payload, p.length);
        p.payload = copy;
        {UNPACKS}
        printf("%u %u %u %lu\\n", p.apid, p.sequence, p.is_command, (unsigned long)fsw_crc32(0, copy, p.length));
        free(copy);
    }}
    return 0;
}}
"""


def mutated(data: bytes) -> bytes:
    at = random.choice([random.randrange(len(data)), random.randrange(min(len(data), 8))])
    return data[:at] + random.randbytes(random.randrange(3)) + data[at + random.randrange(3) :]


def piece() -> bytes:
    length = random.choice([random.randint(1, 200)] * 9 + [random.randint(MAX_PAYLOAD - 3, MAX_PAYLOAD)])
    payload = random.choice([random.randbytes(length), bytes(length), b"\xff" * length])
    wire = frame(Packet(random.choice(MESSAGES).APID, random.randrange(1 << 14), payload, random.random() < 0.5))
    body = mutated(cobs.decode(wire[1:-1])[:-4])
    with_right_crc = b"\0" + cobs.encode(body + zlib.crc32(body).to_bytes(4)) + b"\0"
    return random.choice([wire, mutated(wire), with_right_crc, payload])


with tempfile.TemporaryDirectory() as folder:
    Path(folder, "flightsw.h").write_text(c_header())
    Path(folder, "fuzz.c").write_text(PROGRAM)
    flags = ["-std=c99", "-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    subprocess.run(["cc", *flags, "fuzz.c", "-o", "fuzz"], cwd=folder, check=True)
    deadline_s, seed = time.monotonic() + float(sys.argv[1]), random.randrange(10**9)
    pieces = packets = 0
    while time.monotonic() < deadline_s:
        random.seed(seed := seed + 1)
        stream = b"".join(piece() for _ in range(5000))
        done = subprocess.run([Path(folder, "fuzz")], input=stream, stdout=subprocess.PIPE)
        expected = [
            f"{packet.apid} {packet.sequence} {packet.is_command:d} {zlib.crc32(packet.payload)}"
            for packet in Deframer().feed(stream)
        ]
        if done.returncode or done.stdout.decode().splitlines() != expected:
            sys.exit(f"the C deframer failed, or differs from the product's, on seed {seed}")
        pieces, packets = pieces + 5000, packets + len(expected)
    print(f"the C deframer agrees on {pieces:,} pieces, of which {packets:,} were sound packets")
