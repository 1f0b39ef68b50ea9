import numpy as np
import pytest
from support import ORION, cli, scene, write_scenes

from flightsw import InputError
from flightsw.cli.scenes import read_scenes

PLAIN = "10.5,20.25,-1.5,30.0,40.0,2.0\n\n7.0,8.0,9.0\n"


def read(tmp_path, content):
    (tmp_path / "scenes.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return [spots.tolist() for spots in read_scenes(tmp_path / "scenes.csv")]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " "),
        PLAIN.replace(",", ", "),
        PLAIN.replace("\n", ",,,\n"),
        PLAIN.replace("10.5", '"10,5"').replace("-", "\N{MINUS SIGN}"),
        "Night of 3 May; roof\n\nX1,Y1,M1,X2,Y2,M2\n" + PLAIN,
        "sep=,\n# a comment\n" + PLAIN,
    ],
)
def test_ordinary_forms_read_alike(tmp_path, content):
    assert read(tmp_path, content) == [[[10.5, 20.25, -1.5], [30, 40, 2]], [], [[7, 8, 9]]]


def test_leading_empty_rows_are_scenes(tmp_path):
    assert read(tmp_path, "\n\n1,2,3\n\n") == [[], [], [[1, 2, 3]], []]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "1.0,2.0\n", "line 4: 2 values"),
        (PLAIN + "1.0,,3.0\n", "line 4, value 2"),
        (PLAIN.replace("20.25", "oops"), "line 1, value 2: 'oops'"),
        (PLAIN.replace(".", ","), "commas seem to be both"),
        ("Title\n\n" + PLAIN, "blank line after a heading"),
        (PLAIN + "#DIV/0!,2.0,3.0\n", "line 4, value 1"),
        ("just words\n", "no rows of numbers"),
    ],
)
def test_ambiguous_or_broken_files_name_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.process
@pytest.mark.parametrize("command", [("identify",), ("run", "--rate", 10, "--replay")])
def test_scenes_measured_from_the_centre_are_an_error_that_names_the_origin(tmp_path, camera_file, command):
    rng = np.random.default_rng(0)
    scenes = write_scenes(tmp_path / "scenes.csv", [scene(ORION, rng)[0] - (511.5, 511.5, 0) for _ in range(5)])
    done = cli(*command, scenes, "--camera", camera_file)
    assert done.returncode == 2
    assert "in 5 of 5 scenes" in done.stderr
    assert "top-left" in done.stderr
    assert '"valid":true' not in done.stdout


@pytest.mark.parametrize(
    ("text", "warning"),
    [("x,y,flux\n" + "1.5,2,300\n" * 5, "one star a row"), ("1.5,2,900,3,4,50,5,6,70,7,8,4000\n", "look like fluxes")],
)
def test_a_list_that_is_meant_otherwise_gets_a_warning(tmp_path, capsys, text, warning):
    (tmp_path / "scenes.csv").write_text(text)
    assert list(read_scenes(tmp_path / "scenes.csv"))
    assert warning in capsys.readouterr().err
