"""Counts calls to the C allocator while the kernels work on frames. Python's own objects go through it too."""

import os
import subprocess
import sys

import pytest
from support import ROOT

COUNTER = """
#include <stddef.h>
long allocations;
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *malloc(size_t size) { allocations++; return __libc_malloc(size); }
void *calloc(size_t count, size_t size) { allocations++; return __libc_calloc(count, size); }
void *realloc(void *old, size_t size) { allocations++; return __libc_realloc(old, size); }
"""

WORK = """
import ctypes
import numpy as np
from support import *
from flightsw import Tracker
from flightsw.imaging.raw import RawImage, RawLayout
from flightsw_ext.detect.raw import Binner
from hil.sky.raw_frames import packed_bytes
from flightsw.solving.methods import METHODS, new_kernel
from flightsw.solving.tables import spec_for, cached_tables
from flightsw.optics.camera import lens_of
from flightsw_ext.detect.defects import DefectMap
from flightsw_ext.detect.photometer import Photometer
from flightsw_ext.match.brightness import NoiseByBrightness
from flightsw_ext.match.lens_evidence import LensEvidence
from flightsw_ext.match.residuals import FrameResiduals
from flightsw_ext.match.memory import SpotMemory
from flightsw_ext.detect.finder import Finder
from flightsw_ext.detect.soften import Softener
from flightsw_ext.detect.windows import WindowReader

rng = np.random.default_rng(0)
spots = scene(ORION, rng, false=3)[0]
image = render(spots, rng)
tracker = Tracker(CAMERA, tables=cached_tables(spec_for(CAMERA, *METHODS)))
tracker.step(0, spots)
head, estimator = tracker._channels[0]._head, tracker._channels[0]._estimator
searches, verifier = head.searches, head._verifier
kernels = [searches.ladder.gating.followers[0], searches._kosik, *(new_kernel(name, verifier) for name in METHODS)]
for kernel in kernels:
    kernel.configure((NOISE, ()), (NOISE, ()), 1e-5, 10**7, False)
finder, softener, reader = Finder(1024, 1024), Softener(1024, 1024), WindowReader()
calls = [(finder.search, image, 5.5, False, 200), (softener.apply, image)]
calls += [(WindowReader.read, reader, image, 0, 0, 64, 0, 0)]  # a bound call this long would allocate in Python
fix, frame, lens, gyro = verifier.estimate(), FrameResiduals(), LensEvidence(), estimator.gyro.filter
calls += [(verifier.load, spots)] + [(kernel.expect, fix, 1e-3) for kernel in kernels[:2]]
calls += [(kernel.run,) for kernel in kernels] + [(estimator.bank.update, 0.1, fix)]
calls += [(gyro.integrate, 0.1, (0.0, 0.0, 0.0)), (gyro.seat, 0.0, fix), (gyro.update, 0.0, fix)]
calls += [(frame.measure, verifier), (frame.compare, lens, 1.0, 0.0), (lens.add_frame, frame, 1.0)]
photometer, memory, defects, brightness = Photometer(), SpotMemory(), DefectMap(1024, 1024), NoiseByBrightness()
stars = searches.predictor.stars(ORION.as_quat(), (0, 0, 0), 200)
calls += [(photometer.look_at, [(0, 0, image)], stars), (photometer.learn, 0.1), (photometer.measure, 0.1)]
calls += [(SpotMemory.find_turn, memory, 1, (0.0, 0.0, 0.0), 0.01, 1e-4, 10**6)]
for time_s in (0.0, 0.1):
    memory.remember(time_s, spots, lens_of(CAMERA))
calls += [(defects.survey_image, image), (defects.survey_spots, spots), (brightness.add, verifier)]
raw = RawImage(packed_bytes(image.astype(np.uint16) * 16, RawLayout.named("R12_CSI2P")), "SRGGB12_CSI2P", 1024, 1024)
calls += [(Binner(1024, 1024, 2).apply, raw), (reader.sharpen, raw, spots.copy()), (defects.survey_image, raw, 0, 99)]
calls += [(WindowReader.read, reader, raw, 0, 0, 64, 0, 0), (photometer.look_at, [(0, 0, raw)], stars)]
calls += [(photometer.learn, 0.1), (photometer.measure, 0.1), (photometer.let_go,), (photometer.add_others, spots)]
calls += [(verifier.load, spots), (verifier.weigh, np.zeros((len(spots), 3)), 0.01, 0.1), (kernels[0].run,)]
counter = ctypes.c_long.in_dll(ctypes.CDLL(None), "allocations")

def count(work, frames):
    work = [(call[0], call[1:]) for call in work] * frames
    before = counter.value
    for function, arguments in work:
        function(*arguments)
    return counter.value - before

count(calls, 2)
print(count(calls, 101) - count(calls, 1), count([(verifier.outcome,)], 100), {kernel.run() for kernel in kernels})
"""


@pytest.mark.process
def test_kernels_allocate_nothing_per_frame(tmp_path):
    library = tmp_path / "counter.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=COUNTER, text=True, check=True)
    environment = {"LD_PRELOAD": str(library), "PYTHONMALLOC": "malloc", "PYTHONPATH": str(ROOT / "tests")}
    output = subprocess.check_output([sys.executable, "-c", WORK], env=os.environ | environment, text=True)
    in_kernels, in_results, verdicts = output.split(maxsplit=2)
    assert int(in_results) >= 100, "the counter sees nothing"
    assert verdicts.strip() == "{1}", "not every search ran through to a verified answer"
    assert int(in_kernels) == 0
