"""Compiles every .pyx under flightsw_ext. FLIGHTSW_DEBUG=1 adds bounds checks and the sanitizers."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

DEBUG = os.environ.get("FLIGHTSW_DEBUG") == "1"
SANITIZERS = ["-fsanitize=address,bounds", "-fno-sanitize-recover=all"] if DEBUG else []
# Kernels never read errno, and sqrt is a single instruction only when it need not set it.
FLAGS = ["-O1", "-g"] if DEBUG else ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv"]
# Kernels view arrays of doubles as vectors and matrices, which is sound only without strict aliasing.
FLAGS += ["-fno-strict-aliasing"]
# These let marked loops be vectorised. The first needs no OpenMP library, and no kernel reads the floating-point flags.
FLAGS += ["-fopenmp-simd", "-fno-trapping-math"]
FLAGS += ["--param=max-inline-insns-single=400"]  # so that projecting a star is part of the loop over the stars
# Cython generates these; they say nothing about the sources.
QUIET = ["-Wno-sign-compare", "-Wno-unused-function", "-Wno-discarded-qualifiers"]
JOBS = os.cpu_count() or 1

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[numpy.get_include(), str(source.parent)],
        depends=[str(header) for header in source.parent.glob("*.h")],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=FLAGS + QUIET + SANITIZERS,
        extra_link_args=SANITIZERS,
    )
    for source in sorted(Path("flightsw_ext").rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython-debug" if DEBUG else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": DEBUG,
            "initializedcheck": DEBUG,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,  # plain methods are quicker to call, and to compile
        },
    ),
    options={"build_ext": {"parallel": JOBS}},
)
