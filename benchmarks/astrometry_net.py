"""Blind solving beside astrometry.net, as whole commands: python benchmarks/astrometry_net.py FOLDER...

It needs `solve-field` and its indexes: apt-get install astrometry.net astrometry-data-tycho2
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits

from flightsw import read_image
from flightsw.imaging.files import images_in

OPTIONS = "--no-plots --new-fits none --no-remove-lines --uniformize 0 --downsample 2 --objs 200 --cpulimit 15"


def timed(*command: object) -> tuple[str, float]:
    began_s = time.perf_counter()
    output = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False).stdout
    return output, time.perf_counter() - began_s


def compare(picture: Path) -> tuple[bool, float, bool, float]:
    """Theirs is given a grey FITS copy, made beforehand. Ours runs twice, so that its tables are cached."""
    with tempfile.TemporaryDirectory() as folder:
        fits.writeto(copy := Path(folder, "grey.fits"), read_image(picture))
        for _ in range(2):
            line, ours_s = timed(Path(sys.executable).with_name("flightsw"), "solve", picture, "--json")
        theirs_s = timed("solve-field", *OPTIONS.split(), copy)[1]
        return json.loads(line)["solved"], ours_s, copy.with_suffix(".solved").exists(), theirs_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    folders = [path for top in parser.parse_args().folders for path in (top, *sorted(top.iterdir())) if path.is_dir()]
    if not shutil.which("solve-field"):
        sys.exit(__doc__)
    rows = []
    for picture in (picture for folder in folders for picture in images_in(folder)):
        rows.append(row := compare(picture))
        print("{}: ours {} in {:.2f} s, theirs {} in {:.2f} s".format(picture.name, *row), flush=True)
    ours, ours_s, theirs, theirs_s = np.transpose(rows)
    both = ours * theirs > 0
    print(f"of {len(rows)}, we solve {ours.sum():.0f} and they {theirs.sum():.0f}; they alone {(theirs > ours).sum()}")
    for name, summary in (("median", np.median), ("mean", np.mean), ("most", np.max)):
        print(f"where both do, {name}: {summary(ours_s[both]):.3f} s against {summary(theirs_s[both]):.3f} s")
