"""Starts the `flightsw` command. Importing is most of the time to first attitude."""

import gc
import os
import sys


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no matrix here is worth a pool of spinning threads
    gc.disable()
    import click

    from flightsw.cli.main import main as commands

    commands.get_command(click.Context(commands), "".join(sys.argv[1:2]))
    gc.freeze()  # the collector need never walk the modules, now or between frames
    gc.enable()
    commands()


if __name__ == "__main__":
    main()
