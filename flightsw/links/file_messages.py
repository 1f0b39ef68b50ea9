"""The messages of the host link that move files. A file is named by its slot and head, and never by a path."""

from typing import Annotated

from flightsw.links.codes import FILE_STATES, HEAD, SLOTS
from flightsw.links.fields import Field
from flightsw.links.message import Message, by_apid

PIECE_RANGE_BYTES = (16, 4096)
UPLOAD_WINDOW_BYTES = 65_536  # how far ahead of the first missing byte a piece may lie

_SLOT = Field("u8", "Which file.", names=SLOTS)
_SIZE = Field("u32", "The file's size.", "B")
_CHECKSUM = Field("u32", "The CRC-32 of the whole file. It also identifies the file.")
_OFFSET = Field("u32", "The position in the file of the first byte.", "B")


class FileStatus(Message, frozen=True):
    """The state of an upload or a download."""

    APID = 0x03C
    slot: Annotated[int, _SLOT]
    head: Annotated[int, HEAD]
    state: Annotated[int, Field("u8", "The state of the file or its transfer.", names=FILE_STATES)]
    size: Annotated[int, _SIZE] = 0
    checksum: Annotated[int, _CHECKSUM] = 0
    received: Annotated[int, Field("u32", "How much of an upload has arrived with no gap, from its start.", "B")] = 0
    data: Annotated[bytes, Field("text", "Why the file is refused or absent.")] = b""


class FileData(Message, frozen=True):
    """A piece of a download."""

    APID = 0x03D
    checksum: Annotated[int, _CHECKSUM]
    offset: Annotated[int, _OFFSET]
    data: Annotated[bytes, Field("bytes", "The piece.")]


class BeginUpload(Message, frozen=True):
    """Starts an upload, resumes it, or asks for its progress. The tracker answers with FileStatus."""

    APID, IS_COMMAND, WRITES = 0x054, True, True
    slot: Annotated[int, _SLOT]
    head: Annotated[int, HEAD]
    size: Annotated[int, _SIZE]
    checksum: Annotated[int, _CHECKSUM]


class UploadData(Message, frozen=True):
    """A piece of the upload.

    After the last piece, the tracker checks the file and puts it into use. FileStatus gives the outcome.
    """

    APID, IS_COMMAND, WRITES = 0x055, True, True
    checksum: Annotated[int, _CHECKSUM]
    offset: Annotated[int, _OFFSET]
    data: Annotated[bytes, Field("bytes", "The piece.")]


class RevertFile(Message, frozen=True):
    """Restores the file that the last upload replaced.

    FileStatus gives the outcome. Sending it a second time changes nothing more.
    """

    APID, IS_COMMAND, WRITES = 0x056, True, True
    slot: Annotated[int, _SLOT]
    head: Annotated[int, HEAD] = 0


class OpenDownload(Message, frozen=True):
    """Takes a snapshot of a slot's file, for ReadFile to read. The tracker answers with FileStatus."""

    APID, IS_COMMAND = 0x057, True
    slot: Annotated[int, _SLOT]
    head: Annotated[int, HEAD] = 0


class ReadFile(Message, frozen=True):
    """Asks for part of the open download, as FileData."""

    APID, IS_COMMAND = 0x058, True
    checksum: Annotated[int, _CHECKSUM]
    offset: Annotated[int, _OFFSET]
    length: Annotated[int, Field("u32", "How much to send.", "B")]
    piece: Annotated[int, Field("u16", "The most to put in one packet.", "B", PIECE_RANGE_BYTES)]


class CaptureFile(Message, frozen=True):
    """Fills the FRAME slot with the camera's next whole image, or the RECORDING slot with the most recent input.

    The tracker sends FileStatus when the file is ready.
    """

    APID, IS_COMMAND, WRITES = 0x059, True, True
    slot: Annotated[int, _SLOT]
    head: Annotated[int, HEAD] = 0


TO_HOST = by_apid(FileStatus, FileData)
FROM_HOST = by_apid(BeginUpload, UploadData, RevertFile, OpenDownload, ReadFile, CaptureFile)
