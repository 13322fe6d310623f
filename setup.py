"""Builds the Cython extensions. All metadata is in pyproject.toml.

HAARLOSS_BUILD=checked compiles with bounds checks, and HAARLOSS_BUILD=sanitized with
AddressSanitizer and UBSan.
"""

import os
import re
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

MODE = os.environ.get("HAARLOSS_BUILD") or "release"
if MODE not in {"release", "checked", "sanitized"}:
    raise SystemExit(f"HAARLOSS_BUILD must be release, checked or sanitized, not {MODE!r}")

# Each job holds a translator or a compiler in memory, and more than this would only wait for the
# vectorised kernels.
MOST_JOBS = 8
JOBS = min(os.cpu_count() or 1, MOST_JOBS)
# One wheel serves every CPython from 3.11, the first whose stable ABI has buffers. A free-threaded
# build lacks that ABI. docs/building.md has its cost.
STABLE_ABI = sys.implementation.name == "cpython" and not sysconfig.get_config_var(
    "Py_GIL_DISABLED"
)
MACROS = [("CYTHON_CCOMPLEX", "0"), *([("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [])]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# These break the kernels' rounding and their tests for NaN. At link time, most also make the host
# process flush subnormals.
UNSAFE_FLAGS = {"-Ofast", "-ffast-math", "-ffinite-math-only", "-funsafe-math-optimizations"}
# The x86-64 builds of the vectorised kernels, by the last word of the extension's name.
GCC_VARIANTS = {
    "avx2": ["-mavx2", "-mfma"],
    "avx512": [
        *("-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512cd", "-mavx512bw", "-mavx512vl"),
        "-mprefer-vector-width=512",
    ],
}
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": MODE == "checked",
    "initializedcheck": MODE == "checked",
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
}


def architectures(platform):
    """What a build for this platform tag compiles for, which need not be what it runs on."""
    if platform.startswith("macosx"):
        if asked := re.findall(r"-arch\s+(\S+)", os.environ.get("ARCHFLAGS", "")):
            return set(asked)
        if platform.endswith("universal2"):
            return {"arm64", "x86_64"}
    return {platform.rpartition("-")[2].replace("amd64", "x86_64")}


class Build(build_ext):
    """Chooses extensions and flags once the target and the compiler are known.

    Only the AVX extensions leave the baseline instruction set, so a wheel runs on any processor.
    """

    def run(self):
        if "x86_64" not in architectures(self.plat_name):
            self.extensions[:] = [each for each in self.extensions if not variant(each)]
        # Here, and not at import, so that an sdist or a metadata query translates nothing.
        translated = cythonize(
            self.extensions,
            build_dir=f"build/{MODE}/c",
            include_path=["src"],
            compiler_directives=DIRECTIVES,
            nthreads=JOBS,
        )
        for extension, result in zip(self.extensions, translated, strict=True):
            extension.sources = result.sources
        super().run()

    def build_extensions(self):
        if self.compiler.compiler_type == "msvc":
            if MODE == "sanitized":
                raise SystemExit("HAARLOSS_BUILD=sanitized needs GCC or Clang")
            for extension in self.extensions:
                extension.extra_compile_args = self.msvc_flags(extension)
        else:
            if unsafe := UNSAFE_FLAGS & {*self.compiler.compiler_so, *self.compiler.linker_so}:
                raise SystemExit(f"haarloss gives wrong answers with {min(unsafe)}: remove it")
            for extension in self.extensions:
                extension.extra_compile_args = self.gcc_flags(extension)
                extension.extra_link_args = SANITIZERS if MODE == "sanitized" else []
            self.parallel = self.parallel or JOBS
        super().build_extensions()

    def msvc_flags(self, extension):
        name = variant(extension)
        return ["/O2", *([f"/arch:{name.upper()}", "/fp:contract"] if name else [])]

    def gcc_flags(self, extension):
        flags = ["-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
        if name := variant(extension):
            # In a universal binary the ARM half gets plain code, which is never imported.
            only = ["-Xarch_x86_64"] if len(architectures(self.plat_name)) > 1 else []
            flags += [word for flag in GCC_VARIANTS[name] for word in (*only, flag)]
            flags.append("-ffp-contract=fast")
        if MODE == "sanitized":
            return [*flags, *SANITIZERS, "-O1", "-g", "-fno-omit-frame-pointer"]
        return [*flags, "-O3", "-g0"]


def variant(extension):
    """The instruction set that an extension needs beyond the baseline, or None."""
    name = extension.name.rpartition("_")[2]
    return name if name in GCC_VARIANTS else None


def slowest_first(source):
    """A sort key by which no long compilation starts when the other cores have nothing left."""
    return not source.stem.startswith("vector_"), -source.stat().st_size, source


# Where processes are spawned, those that translate may import this file.
if __name__ == "__main__":
    setup(
        cmdclass={"build_ext": Build},
        options={
            "build": {"build_base": f"build/{MODE}"},
            "bdist_wheel": {"py_limited_api": "cp311"} if STABLE_ABI else {},
        },
        ext_modules=[
            Extension(
                ".".join(source.relative_to("src").with_suffix("").parts),
                [source.as_posix()],
                define_macros=MACROS,
                py_limited_api=STABLE_ABI,
            )
            for source in sorted(Path("src").rglob("*.pyx"), key=slowest_first)
        ],
    )
