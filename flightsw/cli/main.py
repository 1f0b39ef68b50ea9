"""The `flightsw` command. Each subcommand imports what it alone needs when it runs, to keep `run` quick to start."""

from flightsw.cli import (
    align,
    calibrate,
    dictionary,
    doctor,
    export,
    host,
    identify,
    recording,
    report,
    run,
    solve,
    tables,
)
from flightsw.cli.console import Commands
from flightsw.cli.options import version_option

_tables = Commands("tables", [tables.build, tables.verify, tables.inspect], help="Table images, for upload.")
_recording = Commands("recording", [recording.summary, recording.extract], help="Look inside a recording.")
main = Commands(
    "flightsw",
    [
        doctor.doctor,
        solve.solve,
        identify.identify,
        calibrate.calibrate,
        run.run,
        host.host,
        dictionary.dictionary,
        report.report,
        align.align,
        export.export,
        _recording,
        _tables,
    ],
    help="Star tracker flight software. Exit status: 0 done, 1 an image was left unsolved, 2 bad input.",
)
version_option(main)
