import json

import cv2
import numpy as np
import pytest
from support import ROOT

from flightsw import Camera, InputError

PLAIN = "width = 1024\nheight = 768\nfocal_length_px = 2000.0\nmirrored = true\n"


def load(tmp_path, content, name="camera.toml"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Camera.load(tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("# 20\N{DEGREE SIGN}\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.upper(),
        PLAIN.replace("focal_length_px = 2000.0", "focal_length_mm = 6\npixel_pitch_um = 3"),
        PLAIN + "fov_deg = 28.7",
    ],
)
def test_ordinary_forms_read_alike(tmp_path, content):
    assert load(tmp_path, content) == Camera(width=1024, height=768, focal_length_px=2000, mirrored=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("length", "lenght"), "did you mean 'focal_length_px'"),
        (PLAIN.replace("2000.0", "35"), "focal_length_px is 35.*millimetres"),
        (PLAIN + "fov_deg = 12", "focal_length_px and fov_deg contradict"),
        (PLAIN.replace("2000.0", "2000,5"), "decimals with a point"),
        (PLAIN.replace("2000.0", "nan"), "focal_length_px is nan"),
        (PLAIN.replace("height = 768\n", ""), "missing key height"),
        (PLAIN.replace("768", "'tall'"), "height: expected int"),
        (PLAIN.replace("_px", "_mm"), "needs pixel_pitch_um"),
        (PLAIN + "distortion = [-9, 0]", "distortion folds"),
        (PLAIN + "mounting_quaternion = [1, 1, 0, 0]", "mounting_quaternion"),
        (PLAIN + "epoch = 26", "epoch is 26"),
        (PLAIN + "WIDTH = 5", "width is given twice"),
        ("format = 3\nnew_key = 1", "too new"),
        (b"\x89PNG\0\0\1" * 3 + b"x" * 99, "not a text file"),
    ],
)
def test_bad_files_name_the_key(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_every_field_survives_saving(tmp_path):
    camera = Camera.from_fov(
        640,
        480,
        30,
        pixel_aspect=1.01,
        axis_px=(300.5, 250.25),
        axis_sigma_px=0.2,
        distortion=(0.1, -0.2, 1e-5, 0, 0.3),
        mirrored=True,
        mounting_quaternion=(0, 0.6, 0, 0.8),
        line_time_s=2e-5,
        magnitude_limit=5,
        centroid_sigma_px=0.3,
        epoch=2030,
    )
    camera.save(tmp_path / "camera.toml")
    assert (tmp_path / "camera.toml").read_text().startswith("format = 1\n")
    assert Camera.load(tmp_path / "camera.toml") == camera


@pytest.mark.parametrize("style", ["cots", "opencv"])
def test_opencv_calibrations(tmp_path, style):
    matrix, distortion = [[1500, 0, 650], [0, 1503, 470], [0, 0, 1]], [-0.2, 0.1, 0.001, 0.002, 0.01]
    document = {"camera_matrix": matrix, "dist_coefs": [distortion], "resolution": [1280, 960], "CameraModel": "Brown"}
    if style == "opencv":
        document = {"camera_matrix": {"data": matrix}, "distortion_coefficients": {"data": distortion}}
        document |= {"image_width": 1280, "image_height": 960}
    camera = load(tmp_path, json.dumps(document), "calibration.JSON")
    assert (camera.width, camera.height, camera.focal_length_px, camera.axis) == (1280, 960, 1500, (650, 470))
    assert (camera.pixel_aspect, camera.distortion) == (1.002, tuple(distortion))


MATRIX = np.array([[800.0, 0, 650], [0, 804, 470], [0, 0, 1]])
RAYS = np.c_[np.random.default_rng(0).uniform(-0.5, 0.5, (50, 2)), np.ones(50)]
TERMS = {"plumb_bob": [-0.2, 0.1, 1e-3, 2e-3, 0], "rational_polynomial": [0.4, 0.1, 1e-3, 0, 0, 0.6, 0.1, 0.01]}
TERMS["equidistant"] = [-0.04, 0.01, -2e-3, 1e-4]


def assert_projects_as_opencv(camera, model):
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    expected = project(RAYS[:, None], np.zeros(3), np.zeros(3), MATRIX, np.array(TERMS[model], float))[0][:, 0]
    assert camera.project(RAYS) == pytest.approx(expected, abs=1e-6)
    assert camera.project(camera.unproject(expected)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("model", TERMS)
@pytest.mark.parametrize("ending", ["yml", "xml", "json"])
def test_what_file_storage_writes_whatever_it_is_named(tmp_path, ending, model):
    file = cv2.FileStorage(str(tmp_path / f"out.{ending}"), cv2.FILE_STORAGE_WRITE)
    file.writeComment("flags: +fix_k4")
    values = {"image_width": 1280, "image_height": 960, "fisheye_model": int(model == "equidistant")}
    for key, value in {**values, "camera_matrix": MATRIX, "distortion_coefficients": np.c_[TERMS[model]]}.items():
        file.write(key, value)
    file.release()
    assert_projects_as_opencv(camera := load(tmp_path, (tmp_path / f"out.{ending}").read_bytes(), "upload"), model)
    camera.save(tmp_path / "saved.toml")
    assert Camera.load(tmp_path / "saved.toml") == camera


def ros(model, terms):
    return (
        f"image_width: 1280\nimage_height: 960\ncamera_matrix:\n  rows: 3\n  data: {MATRIX.ravel().tolist()}\n"
        f"distortion_model: {model}\ndistortion_coefficients:\n  data: {terms}\n"
    )


@pytest.mark.parametrize("model", TERMS)
def test_ros_camera_files(tmp_path, model):
    assert_projects_as_opencv(load(tmp_path, ros(model, TERMS[model]), "ros.yaml"), model)


def test_a_model_that_is_not_known_is_refused(tmp_path):
    with pytest.raises(InputError, match="'double_sphere' is not supported"):
        load(tmp_path, ros("double_sphere", [0.1, 0.5]), "ros.yaml")


@pytest.mark.parametrize(("name", "model"), [("fisheye", "equidistant"), ("rational", "rational_polynomial")])
def test_stored_files_of_format_2(name, model):
    assert_projects_as_opencv(Camera.load(ROOT / f"tests/stored/camera-format-2/{name}.toml"), model)
