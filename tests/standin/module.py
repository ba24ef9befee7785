"""CUDA source compiled for the CPU, and the check that each argument has its declared C type."""

import ctypes
import hashlib
import os
import platform
import re
import subprocess
import tempfile
import uuid
from pathlib import Path

import numpy as np

HEADER = Path(__file__).with_name("cuda_on_cpu.h").read_text()
KERNEL = re.compile(
    r'extern "C" __global__ void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)\((.*?)\)', re.S
)
NATIVE = ["-march=native"] if platform.machine() == "x86_64" else []


def compiled(text, flags):
    digest = hashlib.sha256(f"{text}{flags}".encode()).hexdigest()
    path = Path(tempfile.gettempdir(), f"fieldsim-standin-{os.getuid()}", f"{digest}.so")
    if not path.exists():
        path.parent.mkdir(mode=0o700, exist_ok=True)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        command = ["g++", "-std=c++17", "-ffp-contract=off", "-shared", "-fPIC", *flags, *NATIVE]
        environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
        subprocess.run(
            [*command, "-x", "c++", "-", "-o", draft],
            input=text.encode(),
            env=environment,
            check=True,
        )
        draft.replace(path)
    return ctypes.CDLL(str(path))


def build(source, sanitise):
    exports = "".join(f"EXPORT({name})\n" for name, _ in KERNEL.findall(source))
    checks = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if sanitise else []
    return compiled(HEADER + source + exports, ["-O1", *checks])


class Checked:
    """A kernel that refuses an argument of another type than is declared, as CuPy does not."""

    def __init__(self, kernel, source, name):
        self.kernel, self.name, self.local_size_bytes = kernel, name, kernel.local_size_bytes
        self.declared = dict(KERNEL.findall(source))[name].split(",")
        scalar = np.dtype(np.float64 if "#define DOUBLE 1" in source else np.float32)
        room = int(re.search(r"#define CONSTANTS_ROOM (\d+)", source)[1])
        self.types = {"scalar": scalar, "whole": np.dtype(np.int64), "int": np.dtype(np.int32)}
        self.types["Constants"] = np.dtype([("values", scalar, (room,))])

    def __call__(self, grid, block, arguments):
        for declaration, argument in zip(self.declared, arguments, strict=True):
            kind = re.sub(r"\b(const|__grid_constant__)\b", "", declaration).split()[0]
            problem = f"{self.name}: {declaration.strip()} was given {type(argument).__name__}"
            assert hasattr(argument, "__cuda_array_interface__") == ("*" in declaration), problem
            assert (np.int64 if type(argument) is int else argument.dtype) == self.types[kind], (
                problem
            )
        self.kernel(grid, block, arguments)
