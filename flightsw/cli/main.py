"""The `flightsw` command. Only the chosen subcommand's module is imported, since imports take most of start-up."""

from importlib import import_module

import click

from flightsw.cli.console import Commands
from flightsw.cli.options import version_option

_SIMPLE = ("align", "calibrate", "dictionary", "doctor", "export", "host", "identify", "report", "run", "solve")
_GROUPS = {
    "bridge": (("mavlink", "gpsd", "ccsds"), "Join the host link to an autopilot, to gpsd or to mission control."),
    "recording": (("summary", "extract"), "Look inside a recording."),
    "tables": (("build", "verify", "inspect"), "Build, check and inspect table images."),
}


class _LazyCommands(Commands):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted([*_SIMPLE, *_GROUPS])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            for name in self.list_commands(ctx):  # so that click can suggest the nearest
                self.commands.setdefault(name, click.Command(name))
            return None
        module = import_module(f"flightsw.cli.{cmd_name}")
        if cmd_name in _GROUPS:
            members, purpose = _GROUPS[cmd_name]
            return Commands(cmd_name, [getattr(module, member) for member in members], help=purpose)
        command: click.Command = getattr(module, cmd_name)
        return command


main = _LazyCommands(
    "flightsw", help="Star tracker flight software. Exit status: 0 done, 1 an image was left unsolved, 2 bad input."
)
version_option(main)
