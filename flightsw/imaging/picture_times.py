"""When a picture was taken: from its FITS header, its EXIF or its name. No pixels are decoded."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import PIL.Image
from PIL.ExifTags import IFD, Base

from flightsw.imaging import fits, ser, tiff
from flightsw.imaging.common_formats import open_with_pillow
from flightsw.optics.observer import in_utc

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[-_.T ]| at )?(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)"
    r"(?:[.,](\d{1,6})(?!\d)|[-_]?(\d{3})(?!\d))?"
)
_UNIX_TIME_IN_NAME = re.compile(r"(?<![\d.])([12]\d{9})(?:\.?(\d{3,9}))?(?!\d)")
_EXIF_BYTES = 1_000_000  # of a raw file's start, which holds its tags


class PictureTime(NamedTuple):
    date: datetime  # of the middle of the exposure, as nearly as the file says
    origin: str


def picture_times(path: Path) -> list[PictureTime]:
    """Every time that the file gives, the best first."""
    found = []
    for reader in (_from_header, _from_name):
        # A header may be damaged in any way, and reading the pixels will say so.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            if time := reader(path):
                found.append(time)
    return found


def _from_header(path: Path) -> PictureTime | None:
    with path.open("rb") as file:
        start = file.read(_EXIF_BYTES)
    if start.startswith(ser.START):
        began = ser.SerFile(path).began
        return PictureTime(began, "the SER file") if began else None
    if start.startswith(fits.STARTS):
        with fits.open_fits(path) as units:
            return _from_fits({key: value for unit in units[:2] for key, value in fits.sound_cards(unit).items()})
    if start.startswith(tiff.STARTS):
        (exif := PIL.Image.Exif()).load(start)
        if time := _from_exif(exif):
            return time
    with path.open("rb") as file, open_with_pillow(file) as image:
        return _from_exif(image.getexif())


def _from_fits(header: Mapping[str, Any]) -> PictureTime | None:
    def date_at(suffix: str) -> datetime | None:
        text = str(header.get(f"DATE-{suffix}", "")).strip()
        if len(text) == len("2027-03-01") and (hour := header.get(f"TIME-{suffix}") or header.get("UT")):
            text = f"{text}T{str(hour).strip()}"
        if len(text) > len("2027-03-01"):
            return in_utc(datetime.fromisoformat(text))
        days = header.get(f"MJD-{suffix}")
        return _MJD_ZERO + timedelta(days=days) if isinstance(days, float) else None

    if middle := date_at("AVG"):
        return PictureTime(middle, "the FITS header")
    if not (start := date_at("BEG") or date_at("OBS")):
        return None
    exposure_s = next((float(header[key]) for key in ("EXPTIME", "EXPOSURE", "XPOSURE") if key in header), 0.0)
    return PictureTime(start + timedelta(seconds=exposure_s / 2), "the FITS header")


def _from_exif(exif: PIL.Image.Exif) -> PictureTime | None:
    tags: dict[int, Any] = {**exif, **exif.get_ifd(IFD.Exif)}

    def text(tag: int) -> str:
        return str(tags.get(tag) or "").strip("\0 :")

    if not (taken := text(Base.DateTimeOriginal)):
        return None
    zone, fraction = text(Base.OffsetTimeOriginal), text(Base.SubsecTimeOriginal) or "0"
    start = datetime.fromisoformat(f"{taken.replace(':', '-', 2)}.{fraction}{zone}")
    middle = in_utc(start) + timedelta(seconds=float(tags.get(Base.ExposureTime) or 0) / 2)
    return PictureTime(middle, "the EXIF" if zone else "the EXIF, taken as UTC since it has no zone")


def _from_name(path: Path) -> PictureTime | None:
    if found := _DATE_IN_NAME.search(path.name):
        year, month, day, hour, minute, second = (int(part) for part in found.groups()[:6])
        microsecond = int((found[7] or found[8] or "0").ljust(6, "0"))
        return PictureTime(datetime(year, month, day, hour, minute, second, microsecond, UTC), "the name, taken as UTC")
    if found := _UNIX_TIME_IN_NAME.search(path.name):
        return PictureTime(datetime.fromtimestamp(float(f"{found[1]}.{found[2] or 0}"), UTC), "the name, as Unix time")
    return None


def times_of_all(paths: list[Path]) -> list[PictureTime] | None:
    """Return each picture's time, all from one kind of source so that they are on one clock.

    Returns None unless some kind of source gives every picture a different time.
    """
    offers = [{time.origin: time for time in picture_times(path)} for path in paths]
    for origin in offers[0]:
        if len({offer[origin].date for offer in offers if origin in offer}) == len(paths):
            return [offer[origin] for offer in offers]
    return None
