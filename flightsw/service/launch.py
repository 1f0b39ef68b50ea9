"""From the command line's files, and any that were uploaded in their place, to all that a run starts from."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from firmware_tables.errors import InputError, TooNewError
from firmware_tables.image import Tables
from flightsw.imaging.dark import Dark
from flightsw.links.codes import Slot
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Triple
from flightsw.service.appender import warn
from flightsw.service.saved_calibration import SavedCalibration
from flightsw.service.saved_defects import SavedDefects, defects_path
from flightsw.service.settings import RunSettings, with_uploaded
from flightsw.service.start import Start
from flightsw.service.state_folder import FileKey, Files, StateFolder
from flightsw.solving.methods import method_name
from flightsw.solving.tables import tables_for


class Setup(NamedTuple):
    start: Start
    tables: Tables
    files: Files  # that it was made from
    calibration: SavedCalibration | None
    defects: SavedDefects | None


@dataclass(frozen=True, kw_only=True)
class Launch:
    """What the command line gives."""

    files: Files  # the camera file, and perhaps tables and a dark frame
    settings: RunSettings
    method: str = "auto"
    date: datetime | None = None
    velocity_km_s: Triple = (0.0, 0.0, 0.0)
    calibration: Path | None = None
    has_host: bool = False
    host_baud: int = 115_200

    def set_up(self, uploaded: Files) -> Setup:
        files = self.files | uploaded
        camera = Camera.load(files[FileKey(Slot.CAMERA)])
        settings_file = uploaded.get(FileKey(Slot.SETTINGS))
        settings = with_uploaded(self.settings, settings_file) if settings_file else self.settings
        saved = SavedCalibration(self.calibration, camera) if self.calibration else None
        defects = SavedDefects(defects_path(self.calibration), camera) if self.calibration else None
        tables = tables_for(camera, method_name(self.method), files.get(FileKey(Slot.TABLES)))
        start = Start(
            camera=saved.camera if saved else camera,
            settings=settings,
            method=self.method,
            table_spec=tables.spec,
            table_checksum=tables.checksum,
            date=self.date,
            velocity_km_s=self.velocity_km_s,
            dark=_load_dark(files.get(FileKey(Slot.DARK)), camera),
            file_camera=camera,
            has_host=self.has_host,
            defects=defects.places if defects else [],
            host_baud=self.host_baud,
        )
        return Setup(start, tables, files | {FileKey(Slot.TABLES): Path(tables.origin)}, saved, defects)

    def set_up_from(self, state: StateFolder) -> tuple[Setup, str | None]:
        """With the newest files that work. Also returns what is wrong with those that should have been used."""
        if self.calibration and self.calibration.parent == state.path:
            _set_aside_if_damaged(self.calibration, Camera.load(self.files[FileKey(Slot.CAMERA)]))
        problem = None
        for uploaded in _fallbacks(state):
            try:
                # Tables check themselves as they open.
                if damaged := [
                    key for key, path in uploaded.items() if key.slot != Slot.TABLES and not state.is_sound(path)
                ]:
                    raise InputError(f"{damaged[0]} fails its checksum")
                setup = self.set_up(uploaded)
            except InputError as error:
                problem = problem or str(error)
            else:
                state.fall_back_to(uploaded)
                return setup, problem
        state.fall_back_to({})
        return self.set_up({}), problem


def _fallbacks(state: StateFolder) -> Iterator[Files]:
    """The files in use; then those with one put back, or left to the command line; then with all put back."""
    current = state.in_use()
    previous = {key: path for key in current if (path := state.previous(key))}
    if current:
        yield current
    for key in current:
        others = {other: path for other, path in current.items() if other != key}
        yield others | ({key: previous[key]} if key in previous else {})
    for key in previous:
        yield {other: path for other, path in current.items() if other != key}
    if previous:
        yield previous


def _set_aside_if_damaged(calibration: Path, camera: Camera) -> None:
    """In the state folder these files are the tracker's own, and it can learn them again."""
    for path, read in (
        (calibration, Camera.load),
        (defects_path(calibration), lambda path: SavedDefects(path, camera)),
    ):
        try:
            if path.exists():
                read(path)
        except TooNewError:
            raise
        except InputError as error:
            warn(f"{error}; it is set aside as {path.name}.damaged")
            path.replace(path.with_name(f"{path.name}.damaged"))


def _load_dark(path: Path | None, camera: Camera) -> Dark | None:
    if path is None:
        return None
    from flightsw.imaging.files import read_dark

    return read_dark(path, (camera.width, camera.height))
