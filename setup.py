"""Builds the kernels that pyproject.toml lists on every core, which it has no way to ask for."""

import os

from Cython.Build import cythonize
from setuptools import setup
from setuptools.command.build_ext import build_ext


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        self.parallel = min(os.cpu_count() or 1, 8)
        # Cython is not safe to run from the threads that compile, so it goes first.
        translated = cythonize(self.extensions, nthreads=self.parallel)
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]
            if self.compiler.compiler_type == "unix" and "CFLAGS" not in os.environ:
                extension.extra_compile_args.append("-g0")  # debug tables double the time
        super().build_extensions()


if __name__ == "__main__":
    setup(cmdclass={"build_ext": BuildKernels})
