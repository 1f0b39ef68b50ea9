from flightsw.cli.console import Commands
from flightsw.cli.options import version_option
from hil.cli import bench, camera, campaign, datasheet, faults, fly, ground_tests

main = Commands(
    "flightsw-hil",
    [
        bench.demo,
        bench.run,
        bench.scenarios,
        bench.render,
        ground_tests.night,
        ground_tests.turning,
        camera.camera,
        campaign.campaign,
        faults.faults,
        fly.fly,
        datasheet.datasheet,
    ],
    help="Test equipment for flightsw. Exit status: 0 done, 1 a scenario's limits were missed, 2 bad input.",
)
version_option(main)
