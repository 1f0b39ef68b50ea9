"""One picture, saved in every form, must point the same way."""

import bz2
import gzip
import io

import cv2
import numpy as np
import pillow_heif
import pytest
import tifffile
from astropy.io import fits
from PIL import ExifTags, Image
from support import ORION, ROOT, render, scene

from flightsw import InputError, find_stars, solve_image
from flightsw.imaging.dark import Dark
from flightsw.imaging.files import images_in, passed_over, read_picture
from flightsw.imaging.tiff import read_raw

PHOTOGRAPH = ROOT.parent / "shared/sky/blackfly-35mm/2019-07-29T204726_Alt40_Azi45_Try1.tiff"
HUGE_FITS = fits.Header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 2, "NAXIS1": 30000, "NAXIS2": 30000}).tostring().encode()


def eight(image):
    return np.minimum(image >> 6, 255).astype(np.uint8)


def pillow(kind, convert=lambda image: image, mode=None, **options):
    def save(path, image):
        picture = Image.fromarray(convert(image))
        (picture.convert(mode) if mode else picture).save(path, kind, **options)

    return save


def exif(**tags):
    block = Image.Exif()
    block.update({ExifTags.Base[name]: value for name, value in tags.items()})
    return block


def with_nan(image):
    values = image / np.float32(65535)
    values[:3], values[200, 300] = np.nan, -np.inf
    return values


def shuffled_palette(path, image):
    order = np.random.default_rng(0).permutation(256).astype(np.uint8)
    picture = Image.fromarray(order[eight(image)])
    picture.putpalette(order.argsort().repeat(3).tolist())
    picture.save(path, "PNG")


def npy(convert):
    def save(path, image):
        with path.open("wb") as file:
            np.save(file, convert(image))

    return save


def deep_colour(ending):
    return lambda path, image: path.write_bytes(cv2.imencode(ending, np.dstack([image, image, image // 2]) >> 4)[1])


def tiff(convert, **options):
    return lambda path, image: tifffile.imwrite(path, convert(image), **options)


def colour(image):
    return np.dstack([image, image, image // 2])


def thumbnail_first(path, image, raw=False):
    """As a DNG, the picture is a mosaic in a directory under the thumbnail's."""
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (274, "H", 1, 6)] if raw else []
    with tifffile.TiffWriter(path) as file:
        file.write(colour(eight(image)[::4, ::4]), photometric="rgb", subfiletype=1, subifds=int(raw), extratags=tags)
        if raw:
            gains = np.tile([[0.5, 1], [1, 0.6]], (len(image) // 2, image.shape[1] // 2))
            pattern = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
            file.write((image * gains).astype("u2"), photometric=32803, extratags=pattern)
        else:
            file.write(image)


def packed_fits(module):
    def save(path, image):
        fits.writeto(file := io.BytesIO(), image)
        path.write_bytes(module.compress(file.getvalue(), 1))

    return save


def marked(marker, kind):
    return lambda path, image: fits.writeto(path, np.where(np.arange(1024) < 60, marker, image / 7.3).astype(kind))


def heif(path, image):
    picture = pillow_heif.from_pillow(Image.fromarray(eight(image)))
    picture.save(path, quality=90, exif=exif(Orientation=6).tobytes(), enc_params={"preset": "ultrafast"})


def meteor(path, image):
    junk = np.random.default_rng(0).integers(0, 256, image.shape, np.uint8)
    fits.HDUList(
        [fits.PrimaryHDU(), fits.ImageHDU(junk, name="MAXPIXEL"), fits.ImageHDU(image, name="AVEPIXEL")]
    ).writeto(path)


FORMS = {
    "TIFF planar": tiff(lambda image: np.stack([image] * 3), photometric="rgb", planarconfig="separate"),
    "TIFF 16 colour, turned": tiff(colour, photometric="rgb", extratags=[(274, "H", 1, 3)]),
    "TIFF double, tiled, big": tiff(lambda image: image / 7, tile=(128, 128), bigtiff=True, compression="zlib"),
    "TIFF white is zero": tiff(np.invert, photometric="miniswhite"),
    "TIFF with a thumbnail": thumbnail_first,
    "DNG": lambda path, image: thumbnail_first(path, image, raw=True),
    "HEIF turned": heif,
    "WebP": pillow("WEBP", eight, quality=95),
    "negative": pillow("PNG", np.invert),
    "FITS gzip": packed_fits(gzip),
    "FITS bzip2": packed_fits(bz2),
    "FITS tile-compressed": lambda path, image: fits.CompImageHDU(image).writeto(path),
    "FITS -1e30": marked(-1e30, "f4"),
    "FITS 1e30": marked(1e30, "f8"),
    "FITS -32768": marked(-32768, "i2"),
    "FITS meteor planes": meteor,
    "FITS four planes": lambda path, image: fits.writeto(path, np.stack([image * 0, image, image * 0, image >> 15])),
    **{f"{kind} 16": pillow(kind) for kind in ("PNG", "TIFF", "PPM")},
    **{f"{kind} 8": pillow(kind, eight) for kind in ("PNG", "TIFF", "PPM", "BMP")},
    **{f"{ending} 16 colour": deep_colour(ending) for ending in (".png", ".tiff", ".ppm")},
    **{f"PNG {mode}": pillow("PNG", eight, mode) for mode in ("RGB", "RGBA", "LA")},
    **{f"{kind} turned": pillow(kind, eight, exif=exif(Orientation=6)) for kind in ("PNG", "TIFF")},
    "JPEG": pillow("JPEG", eight, quality=95),
    "JPEG colour, turned": pillow("JPEG", eight, "RGB", quality=95, exif=exif(Orientation=8)),
    "palette": shuffled_palette,
    "10 in 16": pillow("PNG", lambda image: image >> 6),
    "12 in 16": pillow("TIFF", lambda image: image >> 4, compression="tiff_lzw"),
    "TIFF big-endian": pillow("TIFF", lambda image: image.astype(">u2")),
    "TIFF float": pillow("TIFF", with_nan),
    "npy": npy(lambda image: image),
    "npy float": npy(with_nan),
    "npy signed": npy(lambda image: image.astype(np.int32) - 20000),
    "FITS BZERO": lambda path, image: fits.writeto(path, image),
    "FITS float": lambda path, image: fits.writeto(path, with_nan(image)),
    "FITS cube": lambda path, image: fits.writeto(path, image[None]),
    "FITS extension": lambda path, image: fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(image)]).writeto(path),
    "FITS bottom-up": lambda path, image: fits.writeto(path, image[::-1], fits.Header({"ROWORDER": "BOTTOM-UP"})),
}


@pytest.fixture(scope="module", params=["rendered", "photograph"])
def original(request):
    if request.param == "rendered":
        rng = np.random.default_rng(0)
        image, fov = render(scene(ORION, rng, limit=6.5)[0], rng, sky=3000, noise=150, flux=1e5, dtype=np.uint16), 21
    elif PHOTOGRAPH.exists():
        image, fov = np.asarray(Image.open(PHOTOGRAPH)), 11.5
    else:
        pytest.skip("the photograph is not here")
    return image, fov, solve_image(image, fov_deg=fov)


def assert_same_attitude(solution, reference):
    corners = [(100, 100), (900, 100), (500, 700)]
    assert abs(reference.pixels_of(solution.directions_of(corners)) - corners).max() < 0.3
    assert not solution.camera.mirrored


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_attitude(original, tmp_path, form):
    image, fov, reference = original
    FORMS[form](tmp_path / "picture", image)
    assert_same_attitude(
        solve_image(read_picture(tmp_path / "picture").cleaned(None, False).pixels, fov_deg=fov), reference
    )


def test_raw_bayer(original, tmp_path):
    image, fov, reference = original
    gains = np.tile([[0.5, 1], [1, 0.4]], (len(image) // 2, image.shape[1] // 2))
    FORMS["PNG 16"](tmp_path / "raw", (image * gains).astype(np.uint16))
    assert_same_attitude(
        solve_image(read_picture(tmp_path / "raw").cleaned(None, bayer=True).pixels, fov_deg=fov), reference
    )


@pytest.mark.parametrize("form", ["PNG 16", "TIFF 16", "PPM 16", "npy", "FITS BZERO", "TIFF big-endian"])
def test_sixteen_bits_arrive_whole_and_a_cut_file_is_refused(tmp_path, form):
    image = np.random.default_rng(0).integers(0, 65536, (60, 80)).astype(np.uint16)
    FORMS[form](path := tmp_path / "picture", image)
    assert np.array_equal(read_picture(path).pixels, image)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"cut short|damaged"):
        read_picture(path)


@pytest.mark.parametrize("ending", [".png", ".tiff", ".ppm"])
def test_sixteen_bit_colour_is_not_cut_to_eight(tmp_path, ending):
    image = np.arange(4800, dtype=np.uint16).reshape(60, 80)
    (tmp_path / "picture").write_bytes(cv2.imencode(ending, np.dstack([image] * 3))[1])
    assert np.array_equal(read_picture(tmp_path / "picture").pixels, image)


@pytest.mark.parametrize(
    "save",
    [
        lambda path, image: fits.writeto(path, image, fits.Header({"FOCALLEN": 50.0, "XPIXSZ": 450.0})),
        lambda path, image: fits.writeto(path, image, fits.Header({"CD1_1": 0.0, "CD2_1": np.degrees(0.009)})),
        pillow("JPEG", eight, exif=exif(FocalLengthIn35mmFilm=50)),
        pillow("JPEG", eight, exif=exif(FocalLength=25.0, FocalPlaneXResolution=400 / 9, FocalPlaneResolutionUnit=3)),
    ],
)
def test_field_of_view_from_headers(tmp_path, save):
    save(tmp_path / "picture", np.zeros((53, 80), np.uint16))
    assert read_picture(tmp_path / "picture").fov_deg == pytest.approx(39.6, abs=0.2)


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_text("hello"), "not a PNG"),
        (lambda path: path.write_bytes(b"P5 30000 30000 255 "), "over the limit"),
        (lambda path: fits.writeto(path, np.zeros((9, 20, 20))), "cube"),
        (lambda path: fits.PrimaryHDU().writeto(path), "no image"),
        (lambda path: npy(np.zeros)(path, (9, 20, 20)), "not one image"),
        (lambda path: None, "cannot read"),
        (lambda path: tifffile.imwrite(path, shape=(20000, 20000), dtype="u1"), "over the limit"),
        (lambda path: tifffile.imwrite(path, np.zeros((9, 20, 20), "u1")), "several images"),
        (lambda path: path.write_bytes(gzip.compress(HUGE_FITS)), "over the limit"),
        (lambda path: path.write_bytes(gzip.compress(HUGE_FITS[:80] + b" " * 10**7)), "over the limit"),
        (lambda path: path.write_bytes(gzip.compress(b"hello")), "not a FITS file"),
    ],
)
def test_unusable_files_name_the_cause(tmp_path, save, message):
    save(tmp_path / "picture")
    with pytest.raises(InputError, match=message):
        read_picture(tmp_path / "picture")


@pytest.mark.parametrize("as_map", [False, True])
def test_a_dark_frame_or_map_removes_hot_pixels_that_look_like_stars(as_map):
    rng = np.random.default_rng(0)
    stars = np.array([[40.3, 50.6, 4], [90.1, 20.2, 4]])
    image, dark = render(stars, rng, shape=(128, 128)), render(stars[:0], rng, shape=(128, 128), sky=8) * (not as_map)
    image[70:72, 30:32] = image[100:102, 99:101] = 200
    dark[70:72, 30:32] = dark[100:102, 99:101] = 1 if as_map else 170
    assert len(find_stars(image)) == 4
    assert np.sort(find_stars(Dark.of(dark).apply(image))[:, 0]) == pytest.approx(stars[:, 0], abs=0.1)


def test_a_raw_file_is_refused_by_its_stated_size(tmp_path):
    thumbnail_first(tmp_path / "raw", np.zeros((400, 400), np.uint16), raw=True)
    with pytest.raises(InputError, match="400 x 400 pixels, over the limit"):
        read_raw(tmp_path / "raw", 100_000)


def test_a_folder_names_what_it_passes_over(tmp_path):
    for name in ("a.PNG", "b.raw", "c.fits.gz", ".hidden"):
        (tmp_path / name).touch()
    assert [path.name for path in images_in(tmp_path)] == ["a.PNG", "c.fits.gz"]
    assert passed_over(tmp_path).endswith(": 'b.raw'")
