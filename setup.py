"""Builds the C++ extension. The rest of the package's description is in setup.cfg."""

from glob import glob

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import setup

ParallelCompile("MAGMPI_BUILD_JOBS", max=4).install()

setup(
    ext_modules=[
        Pybind11Extension(
            "magmpi._native",
            sources=sorted(glob("magmpi/native/*.cpp")),
            depends=sorted(glob("magmpi/native/*.hpp") + glob("magmpi/native/*.inl")),
            cxx_std=17,
            # No -march: the vector path is chosen at run time. No -ffast-math: NaN marks slots.
            extra_compile_args=["-O3", "-fopenmp-simd", "-fno-math-errno", "-fno-wrapv"],
        )
    ]
)
