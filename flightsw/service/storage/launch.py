"""From the command line's files, and any that were uploaded in their place, to all that a run starts from."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from firmware_tables.cache import CacheError, use_temporary_cache
from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.imaging.dark import Dark
from flightsw.links.codes import Slot
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Triple
from flightsw.optics.site import Site
from flightsw.service.session.initial_state import InitialState
from flightsw.service.session.settings import RunSettings, with_uploaded
from flightsw.service.storage.early_deaths import Caution
from flightsw.service.storage.saved_alignment import SavedAlignment, alignment_path
from flightsw.service.storage.saved_calibration import SavedCalibration
from flightsw.service.storage.saved_defects import SavedDefects, defects_path
from flightsw.service.storage.saved_file import Saver
from flightsw.service.storage.state_folder import FileKey, Files, StateFolder
from flightsw.service.storage.writer import warn
from flightsw.solving.methods import method_name
from flightsw.solving.tables import tables_for


class Setup(NamedTuple):
    start: InitialState
    tables: Tables
    files: Files  # the files that this setup was made from
    calibration: SavedCalibration | None
    defects: SavedDefects | None


@dataclass(frozen=True, kw_only=True)
class Launch:
    """What the command line gives."""

    files: Files  # for each head: the camera file, and perhaps tables and a dark frame
    settings: RunSettings
    method: str = "auto"
    date: datetime | None = None
    is_date_of_first_frame: bool = False
    site: Site | None = None
    velocity_km_s: Triple = (0.0, 0.0, 0.0)
    calibration: Path | None = None
    has_host: bool = False
    host_baud: int = 115_200
    saver: Saver = field(default_factory=Saver)

    @property
    def heads(self) -> int:
        return sum(key.slot is Slot.CAMERA for key in self.files)

    def calibration_of(self, head: int) -> Path | None:
        path = self.calibration
        return path.with_name(f"{path.stem}-{head}{path.suffix}") if path and head else path

    def saved_paths(self) -> list[Path]:
        """Where what is learnt in flight is written."""
        calibrations = [path for head in range(self.heads) if (path := self.calibration_of(head))]
        return [*calibrations, *map(defects_path, calibrations), *map(alignment_path, calibrations[:1])]

    def saved_alignment(self) -> SavedAlignment | None:
        if self.calibration and self.heads > 1:
            return SavedAlignment(alignment_path(self.calibration), self.saver)
        return None

    def set_up_all(self, uploaded: Files) -> list[Setup]:
        return [self.set_up(uploaded, head) for head in range(self.heads)]

    def set_up(self, uploaded: Files, head: int = 0) -> Setup:
        files = {key: path for key, path in (self.files | uploaded).items() if key.head == head}
        camera, calibration = Camera.load(files[FileKey(Slot.CAMERA, head)]), self.calibration_of(head)
        settings_file = uploaded.get(FileKey(Slot.SETTINGS))
        settings = with_uploaded(self.settings, settings_file) if settings_file else self.settings
        saved = SavedCalibration(calibration, camera, self.saver) if calibration else None
        defects = SavedDefects(defects_path(calibration), camera, self.saver) if calibration else None
        tables = _tables_for(camera, method_name(self.method), files.get(FileKey(Slot.TABLES, head)))
        start = InitialState(
            camera=saved.camera if saved else camera,
            settings=settings,
            method=self.method,
            table_spec=tables.spec,
            table_checksum=tables.checksum,
            date=None if head else self.date,  # the others follow the first head's calendar
            velocity_km_s=self.velocity_km_s,
            dark=_load_dark(files.get(FileKey(Slot.DARK, head)), camera),
            file_camera=camera,
            has_host=self.has_host,
            defects=defects.places if defects else [],
            host_baud=self.host_baud,
            head=head,
            site=self.site,
            is_date_of_first_frame=self.is_date_of_first_frame,
        )
        return Setup(start, tables, files | {FileKey(Slot.TABLES, head): Path(tables.origin)}, saved, defects)

    def set_up_from(self, state: StateFolder, caution: Caution = Caution.NONE) -> tuple[list[Setup], str | None]:
        """Set up every head with the newest files that work. Also returns why any newer files could not be used."""
        if caution is Caution.COMMAND_LINE:
            state.fall_back_to({})
            return replace(self, calibration=None).set_up_all({}), None
        if caution is Caution.PROVEN_FILES:
            state.fall_back_to(state.proven())
        problem = None
        for uploaded in _fallbacks(state):
            try:
                # Tables check themselves as they open.
                unchecked = {key: path for key, path in uploaded.items() if key.slot != Slot.TABLES}
                if damaged := [key for key, path in unchecked.items() if not state.is_sound(path)]:
                    raise InputError(f"{damaged[0]} fails its checksum")
                setups = self.set_up_all(uploaded)
                for setup in setups:
                    # Building a tracker checks the tables' types, shapes and indices.
                    setup.start.tracker(setup.tables)
            except Exception as error:  # no upload may stop a start, in whatever way it breaks its reader
                problem = problem or str(error)
            else:
                state.fall_back_to(uploaded)
                return setups, problem
        state.fall_back_to({})
        return self.set_up_all({}), problem


def _fallbacks(state: StateFolder) -> Iterator[Files]:
    """Yield the sets of uploads to try, best first.

    First come the files in use. Then each file in turn is reverted, and then each is replaced by the command line's.
    Last, all are reverted together.
    """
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


def _tables_for(camera: Camera, method: str, path: Path | None) -> Tables:
    try:
        return tables_for(camera, method, path)
    except CacheError as error:
        warn(f"{error}; they are built in a temporary folder instead")
        use_temporary_cache()
        return tables_for(camera, method, path)


def _load_dark(path: Path | None, camera: Camera) -> Dark | None:
    if path is None:
        return None
    from flightsw.imaging.files import read_dark

    return read_dark(path, (camera.width, camera.height))
