"""Other tools' calibrations: OpenCV's FileStorage in YAML, XML or JSON, ROS camera files, and plain JSON."""

import json
import re
from pathlib import Path
from typing import Any

from firmware_tables.errors import InputError
from firmware_tables.files import read_text
from flightsw.config import SIZE_LIMIT_BYTES

_ENDINGS = (".json", ".yml", ".yaml", ".xml")
_FOREIGN_START = re.compile(r"\A\s*([{<]|%YAML|---)|^camera_?matrix\s*:", re.IGNORECASE | re.MULTILINE)
_STRING_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\])*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
_FISHEYES = ("equidistant", "equi", "fisheye", "opencvfisheye", "kannalabrandt", "kb4")
_PINHOLES = ("plumbbob", "rationalpolynomial", "radtan", "brown", "brownconrady", "pinhole", "opencv", "none", "")
_MOST_NUMBERS = 100  # in a matrix, however its lists are nested


def is_foreign(path: Path) -> bool:
    """An uploaded file has no name to tell its kind by. A pipe cannot be read twice, so only its name counts."""
    if path.is_file() and _FOREIGN_START.search(read_text(path, SIZE_LIMIT_BYTES)):
        return True
    return path.suffix.lower() in _ENDINGS


def read_foreign(path: Path) -> dict[str, Any]:
    """The calibration as the keys of a camera file."""
    text = read_text(path, SIZE_LIMIT_BYTES).lstrip()
    try:
        document = {"{": _from_json, "<": _from_xml}.get(text[:1], _from_yaml)(text)
        if not isinstance(document, dict):
            raise InputError("it holds no keys")
        return _camera_keys({_plain(key): value for key, value in document.items()})
    except (ValueError, TypeError, KeyError, SyntaxError, ZeroDivisionError, RecursionError) as error:
        raise InputError(f"{path} is not a usable OpenCV or ROS calibration: {error}") from error


def _plain(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name)).lower()


def _from_json(text: str) -> Any:
    """OpenCV writes comments, and whole numbers with a bare point."""
    text = _STRING_OR_COMMENT.sub(lambda found: found[1] or "", text)
    return json.loads(re.sub(r"(?<=\d)\.(?=\s*[,\]}])", ".0", text))


def _from_xml(text: str) -> Any:
    from xml.etree import ElementTree

    def value_of(element: ElementTree.Element) -> Any:
        return {child.tag: value_of(child) for child in element} or (element.text or "").strip()

    if "<!DOCTYPE" in text:
        raise InputError("it has a DOCTYPE, which OpenCV never writes")
    return value_of(ElementTree.fromstring(re.sub(r"\A<\?xml.*?\?>", "", text)))


def _from_yaml(text: str) -> Any:
    """The base loader makes only lists, mappings and strings, whatever the tags say."""
    import yaml

    try:
        documents = yaml.load_all(re.sub(r"\A%YAML.*", "", text), yaml.BaseLoader)
        return next(filter(None, documents), None)
    except yaml.YAMLError as error:
        raise InputError(" ".join(str(error).split())) from error


def _flattened(value: Any) -> list[float]:
    if isinstance(value, dict):
        return _flattened(value["data"])
    if not isinstance(value, list):
        return [float(word) for word in str(value).split()]
    numbers: list[float] = []
    for item in value:
        numbers += _flattened(item)
        if not 0 < len(numbers) <= _MOST_NUMBERS:
            raise InputError("a matrix is empty or too large")
    return numbers


def _camera_keys(document: dict[str, Any]) -> dict[str, Any]:
    def numbers(*names: str) -> list[float]:
        if not (found := [document[_plain(name)] for name in names if _plain(name) in document]):
            raise InputError(f"missing key {names[0]}")
        return _flattened(found[0])

    if len(matrix := numbers("camera_matrix", "k", "mtx", "intrinsic_matrix")) != 9 or any(matrix[6:8]) or matrix[3]:
        raise InputError("camera_matrix must be fx, 0, cx, 0, fy, cy, 0, 0, 1, row by row")
    focal, skew, axis_x, _, focal_y, axis_y, *_ = matrix
    terms = numbers("distortion_coefficients", "dist_coefs", "dist_coeffs", "distortion_coeffs", "dist", "d")
    if "resolution" in document or "imagesize" in document:
        width, height = numbers("resolution", "image_size")
    else:
        (width,), (height,) = numbers("image_width", "ncols", "width"), numbers("image_height", "nrows", "height")
    if skew or any(terms[8:]):
        raise InputError("skew, thin-prism and tilt terms are not supported")
    if any(int(float(document.get(name) or 1)) > 1 for name in ("binningx", "binningy")):
        raise InputError("its matrix is for the unbinned sensor; calibrate at the size that is used")
    is_fisheye = _is_fisheye(document)
    if is_fisheye and any(terms[4:]):
        raise InputError("a fisheye has four distortion coefficients")
    pinhole_terms = 8 if any(terms[5:]) else 5
    return {
        "width": width,
        "height": height,
        "focal_length_px": focal,
        "pixel_aspect": focal_y / focal,
        "axis_px": [axis_x, axis_y],
        "distortion": terms[: 4 if is_fisheye else pinhole_terms],
        "projection": "fisheye" if is_fisheye else "pinhole",
    }


def _is_fisheye(document: dict[str, Any]) -> bool:
    """ROS names the model, and OpenCV's calibration sample writes a flag."""
    if (model := _plain(document.get("distortionmodel", ""))) not in _FISHEYES + _PINHOLES:
        raise InputError(f"the distortion model {document['distortionmodel']!r} is not supported")
    is_named = any(_plain(document.get(key, "")) in _FISHEYES for key in ("cameramodel", "model", "modeltype"))
    return model in _FISHEYES or is_named or _plain(document.get("fisheyemodel", 0)) in ("1", "true")
