from flightsw.cli.console import new_app
from hil.cli import bench, camera, campaign


def main() -> None:
    app = new_app(
        "Test equipment for flightsw. Exit status: 0 done, 1 a scenario's limits were missed, 2 bad input.",
        [bench.demo, bench.run, bench.scenarios, bench.render, camera.camera, campaign.campaign],
    )
    app(prog_name="flightsw-hil")
