"""The times of pictures and of tables' rows, as people save them."""

from datetime import UTC, datetime

import numpy as np
import PIL.Image
import pytest
from astropy.io import fits

from flightsw import InputError
from flightsw.imaging.timed_tables import has_timed_spots, read_gyro_samples, read_spot_frames
from flightsw.sources.files import Folder
from flightsw.sources.source import Wanted

FIRST = datetime(2027, 3, 14, 21, 30, 5, 250_000, UTC)
BLANK = np.zeros((20, 20), np.uint8)


def with_exif(folder, name, second):
    exif = PIL.Image.Exif()
    exif[0x8769] = {0x9003: f"2027:03:14 23:30:{second - 1:02}", 0x9291: "75", 0x9011: "+02:00", 0x829A: 1}
    PIL.Image.fromarray(BLANK).save(folder / f"{name}.jpg", exif=exif)


def with_fits(folder, name, second):
    header = fits.Header({"DATE-OBS": f"2027-03-14T21:30:{second - 2:02}.25", "EXPTIME": 4.0})
    fits.writeto(folder / f"{name}.fits", BLANK, header)


def with_name(folder, name, second):
    PIL.Image.fromarray(BLANK).save(folder / f"{name}_20270314_2130{second:02}_250.png")


@pytest.mark.parametrize(("save", "origin"), [(with_exif, "EXIF"), (with_fits, "FITS"), (with_name, "name")])
def test_a_folder_goes_by_its_pictures_own_times(tmp_path, capsys, save, origin):
    for name, second in (("a", 12), ("b", 5), ("c", 30)):
        save(tmp_path, name, second)
    folder = Folder(tmp_path, Wanted(keeps_own_times=True))
    assert ([folder.read(1).time_s for _ in range(3)], folder.date_at_zero) == ([0, 7, 25], FIRST)
    assert origin in capsys.readouterr().err
    PIL.Image.fromarray(BLANK).save(tmp_path / "undated.png")
    folder = Folder(tmp_path, Wanted(period_s=2, keeps_own_times=True))
    assert [folder.read(1).time_s for _ in range(3)] == [0, 2, 4]


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("utc", "2027-03-14T21:30:{:05.2f}"),
        ("Time (UTC)", "2027-03-14 22:30:{:05.2f}+01:00"),
        ("datetime", "14.03.2027 21:30:{:05.2f}"),
        ("utc", "3/14/2027 9:30:{:05.2f} PM"),
        ("date,time", "2027/03/14,21:30:{:05.2f}"),
        ("timestamp", "18050598{:05.2f}"),
    ],
)
def test_rows_of_one_time_are_one_frame(tmp_path, header, time):
    rows = [f"{time.format(second)},{x},2.5,3.5" for second, x in ((7.25, 1), (5.25, 2), (7.25, 3))]
    (path := tmp_path / "spots.csv").write_text("\r\n".join(["A night", f"{header},x,y,mag", *rows]), "utf-16")
    times, frames = read_spot_frames(path)
    assert has_timed_spots(path) and times.is_utc
    assert (times.seconds - FIRST.timestamp()).tolist() == [0, 2]
    assert [frame[:, 0].tolist() for frame in frames] == [[2], [1, 3]]


@pytest.mark.parametrize(("time", "problem"), [("03/04/2027 21:30:05", "day or the month"), ("30:05.2", "not a date")])
def test_a_date_that_is_ambiguous_or_cut_is_refused(tmp_path, time, problem):
    (tmp_path / "spots.csv").write_text(f"utc,x,y,mag\n{time},1,2,3\n")
    with pytest.raises(InputError, match=problem):
        read_spot_frames(tmp_path / "spots.csv")


def test_gyro_columns_may_be_in_degrees(tmp_path):
    (tmp_path / "gyro.csv").write_text("time_ms;gz (deg/s);gx (deg/s);gy (deg/s)\n500;1,5;90;0\n")
    times, rates = read_gyro_samples(tmp_path / "gyro.csv")
    assert (times.seconds[0], *rates[0]) == pytest.approx((0.5, np.pi / 2, 0, np.radians(1.5)))
