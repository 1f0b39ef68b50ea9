"""Signed commands: the key, and the tag that shows a command to come from someone who has it."""

import hmac
from pathlib import Path

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.links.fields import TAG_BYTES
from flightsw.links.message import Message
from flightsw.links.operations_messages import Signed

_KEY_RANGE_BYTES = (16, 1024)


def read_key(path: Path) -> bytes:
    """Return the file's bytes without any trailing line end. No error message ever shows the key."""
    least, most = _KEY_RANGE_BYTES
    with blaming(path, "read"), path.open("rb") as file:
        key = file.read(most + 3).rstrip(b"\r\n")
    if not least <= len(key) <= most:
        raise InputError(f"the key in {path} must be {least} to {most} bytes; make one with  openssl rand -hex 32")
    return key


def sign(key: bytes, challenge: int, counter: int, command: Message) -> Signed:
    return sign_payload(key, challenge, counter, command.APID, command.payload())


def sign_payload(key: bytes, challenge: int, counter: int, apid: int, payload: bytes) -> Signed:
    unsigned = Signed(bytes(TAG_BYTES), challenge, counter, apid, payload)
    return msgspec.structs.replace(unsigned, tag=_tag(key, unsigned))


def has_right_tag(key: bytes, signed: Signed) -> bool:
    return hmac.compare_digest(signed.tag, _tag(key, signed))


def _tag(key: bytes, signed: Signed) -> bytes:
    return hmac.digest(key, signed.payload()[TAG_BYTES:], "sha256")[:TAG_BYTES]
