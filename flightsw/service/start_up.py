"""Choosing the files that a live run starts from. Nothing in the state folder can keep it from starting."""

import math
from dataclasses import replace
from pathlib import Path

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.service.commands.worker import Worker
from flightsw.service.storage.early_deaths import PROVING_S, Caution, EarlyDeaths
from flightsw.service.storage.launch import Launch, Setup
from flightsw.service.storage.state_folder import Files, FolderInUseError, StateFolder
from flightsw.service.storage.writer import warn
from flightsw.version import VERSION

_FALLBACKS = {Caution.PROVEN_FILES: "the last files that ran well", Caution.COMMAND_LINE: "the command line's files"}


class StartUp:
    """Chooses a run's files, and records for the next start whether the run went well. Events go to `saver.news`."""

    def __init__(self, launch: Launch, folder: Path | None) -> None:
        self.launch, self._news = launch, launch.saver.news
        self.state: StateFolder | None = None
        self._deaths: EarlyDeaths | None = None
        self._proving: Files | None = None
        self._proven_s = math.inf  # when those files will have run for long enough
        if folder:
            self._news.append(events.STARTED(version=VERSION))
            self._open(folder)

    def set_up(self) -> list[Setup]:
        if not (self.state and self._deaths):
            return self.launch.set_up_all({})
        if caution := self._deaths.caution:
            self._news.append(events.EARLY_DEATHS(count=self._deaths.count, files=_FALLBACKS[caution]))
        setups, problem = self.launch.set_up_from(self.state, caution)
        if problem:
            self._news.append(events.FILE_UNUSABLE(reason=problem))
        if uploaded := self.state.in_use():
            warn(f"using the uploaded {', '.join(map(str, uploaded))}")
        return setups

    def check_folder(self, worker: Worker) -> None:
        """Check the state folder on the worker's thread, since that is slow and tracking need not wait for it."""

        def tell_damaged(paths: list[Path]) -> None:
            problem = "it is damaged or missing, so it cannot serve as a fallback"
            self._news.extend(events.FILE_DAMAGED(name=path.name, problem=problem) for path in paths)

        def tell_failure(problem: str) -> None:
            self._news.append(events.FILE_DAMAGED(name="the state folder", problem=problem))

        if self.state:
            worker.submit(self.state.damaged_spares, tell_damaged, tell_failure)
            worker.submit(self.state.keep_reserve, failed=tell_failure)

    def tick(self, now_s: float, worker: Worker) -> None:
        if not (state := self.state):
            return
        if (files := state.in_use()) != self._proving:
            self._proving, self._proven_s = files, now_s + PROVING_S
        elif now_s >= self._proven_s:
            self._proven_s = math.inf
            self.note_survival()
            worker.submit(lambda: state.note_proven(files))

    def note_survival(self) -> None:
        if self.state and self._deaths:
            self._deaths.note_survival(self.state.has_fallen_back)

    def note_refusal(self) -> None:
        if self._deaths:
            self._deaths.note_refusal()

    def note_file_change(self) -> None:
        if self._deaths:
            self._deaths.note_change()
            self._proving = None

    def _open(self, folder: Path) -> None:
        try:
            self.state = StateFolder(folder, self.launch.saver)
        except FolderInUseError:
            raise
        except InputError as error:
            self._news.append(
                events.FILE_DAMAGED(name="the state folder", problem=f"{error}; this run does without it")
            )
            if self.launch.calibration and self.launch.calibration.parent == folder:
                self.launch = replace(self.launch, calibration=None)
        else:
            self._deaths = EarlyDeaths(folder, self.launch.saver)
