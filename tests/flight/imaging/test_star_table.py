import numpy as np
import pytest
from astropy.table import Table

from flightsw import InputError
from flightsw.imaging.star_table import read_star_table

SPOTS = np.array([[10.5, 20.25, -10], [300, 40.5, -7.5], [55.5, 600, -5], [700.25, 80, -2.5], [9, 8, -2.5]])
X, Y, MAGNITUDE = SPOTS.T
FLUX = 10 ** (-0.4 * MAGNITUDE)


def text(header, *columns, separator=",", mark="."):
    rows = [separator.join(f"{value:g}".replace(".", mark) for value in row) for row in zip(*columns, strict=True)]
    return lambda path: path.write_text(header + "\n".join(rows) + "\n")


def table(kind, **columns):
    return lambda path: Table(columns).write(path, format=kind)


@pytest.mark.parametrize(
    "save",
    [
        text("x,y,mag\n", X, Y, MAGNITUDE),
        text("", X, Y, MAGNITUDE),
        text("", X, Y, FLUX, separator=" "),
        text("Night 3\n\nFlux;id;Y (px);X (px)\n", FLUX, range(5), Y, X, separator=";", mark=","),
        text("# x y flux_err flux\n", X, Y, Y, FLUX, separator=" "),
        text(
            "#   1 X_IMAGE  Position\n#   2 Y_IMAGE\n#   3 FLUX_RADIUS\n#   4 MAG_AUTO\n",
            X + 1,
            Y + 1,
            X,
            MAGNITUDE,
            separator="  ",
        ),
        table("ascii.ecsv", id=range(5), xcentroid=X, ycentroid=Y, flux=FLUX),
        table("ascii.ecsv", x_centroid=X, y_centroid=Y, mag=MAGNITUDE),
        table("fits", X=X + 1, Y=Y + 1, FLUX=FLUX),
    ],
)
def test_every_form_gives_the_same_spots(tmp_path, save):
    save(tmp_path / "stars")
    assert read_star_table(tmp_path / "stars").spots == pytest.approx(SPOTS)


def test_with_no_brightness_the_first_row_is_the_brightest(tmp_path):
    text("x,y\n", X, Y)(tmp_path / "stars")
    assert read_star_table(tmp_path / "stars").spots[:, 2].argsort().tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (text("ra,dec,mag\n", X, Y, MAGNITUDE), "name its columns"),
        (text("x,y,mag\n", X, Y, FLUX), "look like fluxes"),
        (text("x,y,mag\n", X, Y, MAGNITUDE, mark=","), "separate with semicolons"),
        (text("x,y\n1,2\n3,oops\n", X, Y), "line 3: 'oops'"),
        (table("fits", RA=X, DEC=Y), "no table with columns X and Y"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, save, message):
    save(tmp_path / "stars")
    with pytest.raises(InputError, match=message):
        read_star_table(tmp_path / "stars")
