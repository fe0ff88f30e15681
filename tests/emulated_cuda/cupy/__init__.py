"""A stand-in for the part of CuPy that gpusmc uses. It emulates CUDA text on the host, and unlike CuPy it checks the
layout of a kernel's record of arguments."""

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
    runtime=SimpleNamespace(
        CUDARuntimeError=RuntimeError,
        getDeviceCount=lambda: 1,
        getDeviceProperties=_properties,
        deviceGetAttribute=lambda attribute, index: {87: 2}[attribute],
        memGetInfo=lambda: (2**31, 2**31),
    ),
)


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


class ndarray:
    """Not a NumPy array, so that host code cannot read device memory by accident."""

    def __init__(self, memory):
        self._memory, self.shape, self.dtype = memory, memory.shape, memory.dtype
        self.data = SimpleNamespace(ptr=memory.ctypes.data)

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
        for name, body in re.findall(r"struct (\w+)_arguments \{(.*?)\}", self.code, re.DOTALL):
            fields, record = re.findall(r"(\w+);", body), f"{name}_arguments"
            places = "".join(f"emulation::letter<decltype({record}::{k})>, offsetof({record}, {k}), " for k in fields)
            text += f'extern "C" {{ size_t layout_{name}[] = {{{places}sizeof({record})}}; }}\n'
            text += (
                f'extern "C" int call_{name}(unsigned b, unsigned n, void *v) '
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
        call, checked = self.library[f"call_{name}"], []

        def launch(grid, block, args):
            (record,) = args
            if not checked:
                given = [part for kind, place in record.dtype.fields.values() for part in (ord(kind.char), place)]
                checked.extend((ctypes.c_size_t * (len(given) + 1)).in_dll(self.library, f"layout_{name}"))
                assert checked == [*given, record.nbytes], f"{name} takes another record than {record.dtype}"
            assert grid[0] >= 1
            failed = call(grid[0], block[0], ctypes.c_void_p(record.ctypes.data))
            assert not failed, f"{name} has a barrier or a shuffle that only some threads reach"

        return launch
