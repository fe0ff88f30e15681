"""A stand-in for the part of CuPy that gpusmc uses. It emulates CUDA text on the host, and unlike CuPy it checks the
number and types of a kernel's arguments."""

import contextlib
import ctypes
import hashlib
import re
import shlex
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from gpusmc.paths import cache_folder, replacing


class CompileException(Exception):
    def get_message(self):
        return self.args[0]


class _Stream(contextlib.nullcontext):
    def synchronize(self):
        pass


def _properties(index):
    return {"name": b"Emulated CUDA", "totalGlobalMem": 2**31, "multiProcessorCount": 2}


cuda = SimpleNamespace(
    Device=contextlib.nullcontext,
    Stream=SimpleNamespace(null=_Stream()),
    compiler=SimpleNamespace(CompileException=CompileException),
    driver=SimpleNamespace(CUDADriverError=RuntimeError),
    memory=SimpleNamespace(OutOfMemoryError=MemoryError),
    runtime=SimpleNamespace(CUDARuntimeError=RuntimeError, getDeviceCount=lambda: 1, getDeviceProperties=_properties),
)


class ndarray:
    """Not a NumPy array, so that host code cannot read device memory by accident."""

    def __init__(self, memory):
        self._memory, self.shape, self.dtype = memory, memory.shape, memory.dtype

    def __getitem__(self, index):
        return ndarray(self._memory[index])

    def view(self, dtype):
        return ndarray(self._memory.view(dtype))

    def reshape(self, shape):
        return ndarray(self._memory.reshape(shape))

    def set(self, arr):
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype)
        self._memory[...] = arr

    def get(self, out=None):
        if out is None:
            return self._memory.copy()
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        out[...] = self._memory
        return out


def empty(shape, dtype):
    return ndarray(np.full(shape, 0xFF, dtype))  # NaN or -1 to whatever reads it unwritten


def copyto(dst, src):
    dst.set(src.get())


class RawModule:
    def __init__(self, *, code, options):
        assert isinstance(options, tuple)
        self.code, self.options = code, options

    def compile(self):
        text = f'#include "{Path(__file__).with_name("emulation.h")}"\n{self.code}\n'
        for name in re.findall(r"KERNEL void (\w+)\(", self.code):
            text += f'extern "C" const char *letters_{name}() {{ return emulation::letters({name}); }}\n'
            text += (
                f'extern "C" int call_{name}(unsigned b, unsigned n, void **v) '
                f"{{ return emulation::call({name}, b, n, v); }}\n"
            )
        flags = shlex.split("-Og -w -Wl,-Bsymbolic -shared -fPIC -fwrapv -fcf-protection=none -fno-gnu-unique -x c++")
        identity = repr((text, flags, self.options, Path(__file__).with_name("emulation.h").read_text()))
        library = cache_folder() / f"emulated-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.so"
        if not library.exists():
            with replacing(library) as partial:
                command = ["g++", *flags, *self.options, "-", "-o", partial]
                done = subprocess.run(command, input=text, capture_output=True, text=True)
                if done.returncode:
                    raise CompileException(done.stderr)
        self.library = ctypes.CDLL(library)

    def get_function(self, name):
        describe, call = self.library[f"letters_{name}"], self.library[f"call_{name}"]
        describe.restype = ctypes.c_char_p
        wanted = describe().decode()

        def launch(grid, block, args):
            given = "".join("P" if isinstance(value, ndarray) else value.dtype.char for value in args)
            if given != wanted or grid[0] < 1:
                raise TypeError(f"{name} takes {wanted} but got {given}, on a grid of {grid}")
            slots = [np.array(value._memory.ctypes.data if isinstance(value, ndarray) else value) for value in args]
            pointers = (ctypes.c_void_p * len(slots))(*(slot.ctypes.data for slot in slots))
            assert call(grid[0], block[0], pointers) == 0, f"{name} has a barrier that only some threads reach"

        return launch
