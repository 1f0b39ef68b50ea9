import sys
from pathlib import Path

import click

from flightsw.cli.console import UNSOLVED, emit, printable


@click.command()
def doctor() -> None:
    """List this board's cameras and ports, and check what flightsw needs. A problem gives exit status 1."""
    from flightsw.doctor import devices, software

    root, problems = Path("/"), 0
    sections = {
        "Cameras": devices.cameras(root),
        "Serial ports": devices.ports(root),
        "Libraries": software.libraries(),
        devices.board_model(root) or "Processor": software.vector_path(root),
        "Speed": software.speed(),
    }
    for title, findings in sections.items():
        emit(printable(title))
        for text, remedy in findings:
            emit(f"  problem: {printable(text)}\n      run: {printable(remedy)}" if remedy else f"  {printable(text)}")
            if remedy:
                problems += 1
    emit(f"{problems} to mend" if problems else "No problems found.")
    sys.exit(UNSOLVED if problems else 0)
