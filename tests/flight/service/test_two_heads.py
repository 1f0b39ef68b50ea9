"""Two cameras with unrelated clocks on two pseudo-terminals, through the real process."""

import json
import zlib

import numpy as np
import pytest
from flights import drifting
from operated import Operated, ThreadCamera
from scipy.spatial.transform import Rotation
from support import CAMERA, FOCAL, cli, error_arcsec

from flightsw import InputError
from flightsw.links.host_messages import Attitude
from flightsw.links.operations_messages import HeadAlignment
from flightsw.optics.camera import changed

FILE = Rotation.from_euler("y", 90, degrees=True)
TRUE = Rotation.from_rotvec(np.radians([0.06, -0.05, 0.06])) * FILE


def is_valid(head):
    return lambda attitude: attitude.valid and attitude.head == head


@pytest.mark.process
@pytest.mark.usefixtures("tables")
def test_two_heads_are_fused_operated_saved_and_replayed(tmp_path):
    second_file = changed(CAMERA, mounting_quaternion=tuple(FILE.as_quat().tolist()))
    second_file.save(tmp_path / "second.toml")
    changed(second_file, focal_length_px=FOCAL + 0.25).save(tmp_path / "new.toml")
    second = ThreadCamera(tmp_path / "second", lambda time_s: drifting(time_s) * TRUE, seed=1)
    options = ["--camera", tmp_path / "second.toml", "--port", tmp_path / "second", "--rate", 10, "--rate", 7]
    with Operated(tmp_path, *options, "--record", tmp_path / "record") as run:
        second.began_s, host = run.camera.began_s, run.host
        aligned = run.until(HeadAlignment, lambda one: one.head == 1 and one.standing == 1 and one.sigma_x < 2e-5)
        assert abs(error_arcsec(TRUE, (aligned.x, aligned.y, aligned.z, aligned.w))).max() < 25
        assert (host.get("frame_rate_hz_1"), host.status(1)["Identity"].heads) == (7, 2)
        with pytest.raises(InputError, match="there is no head 2"):
            host.command("ClearDefects", 2)

        host.upload("camera", tmp_path / "new.toml", head=1)
        assert run.until(Attitude, is_valid(1)).focal_length_px == FOCAL + 0.25
        assert host.status(1)["Identity"].camera_checksum == zlib.crc32((tmp_path / "new.toml").read_bytes())
        assert host.self_test()[1].count("the camera is sending") == 2
        run.camera.stop()
        run.until(Attitude, lambda attitude: attitude.head == 0 and not attitude.valid)
        run.until(Attitude, is_valid(1))
        host.command("CaptureFile", 9)
        host.download("recording", tmp_path / "anomaly")
        host.download("alignment", tmp_path / "alignment")
        run.stop()
        live = (tmp_path / "out.jsonl").read_text()
        assert cli("run", "--replay", tmp_path / "record").stdout == live
        assert '"head":1' in cli("run", "--replay", tmp_path / "anomaly").stdout
        for line in filter(lambda line: line["valid"], map(json.loads, live.splitlines())):
            camera = (run.camera, second)[line["head"]]
            assert (
                abs(
                    error_arcsec(drifting(camera.truth[line["time_s"]] - camera.began_s), line["body_quaternion"])
                ).max()
                < 60
            )

        run.launch()  # with the first camera unplugged, the saved alignment is all that the second has
        alone = run.until(Attitude, is_valid(1))
        truth = drifting(second.truth[alone.time_s] - second.began_s)
        assert abs(error_arcsec(truth, (alone.body_x, alone.body_y, alone.body_z, alone.body_w))).max() < 60
        assert "waiting for head 0" in run.errors()
    second.stop()
    assert json.loads((tmp_path / "alignment").read_text())["heads"][0]["aligned"] is None
