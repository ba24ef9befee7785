"""CUDA source compiled for the CPU, and the check that each argument has its declared C type."""

import ctypes
import hashlib
import os
import platform
import re
import subprocess
from pathlib import Path

import numpy as np

from fieldsim.host.cache import cache_folder

HEADER = Path(__file__).with_name("cuda_on_cpu.h").read_text()
KERNEL = re.compile(
    r'extern "C" __global__ void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)\((.*?)\)', re.S
)
NATIVE = ["-march=native"] if platform.machine() == "x86_64" else []


def build(source, sanitise):
    exports = "".join(f"EXPORT({name})\n" for name, _ in KERNEL.findall(source))
    text = HEADER + source + exports
    flags = (
        ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
        if sanitise
        else ["-O1"]
    )
    path = cache_folder() / f"standin-{hashlib.sha256(f'{text}{flags}'.encode()).hexdigest()}.so"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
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


def packed(source, name, arguments, device_array):
    """The arguments as a launch copies them. Any that is not of the declared type is an error."""
    scalar = np.dtype(np.float64 if "#define DOUBLE 1" in source else np.float32)
    types = {"scalar": scalar, "whole": np.dtype(np.int64), "int": np.dtype(np.int32)}
    declared = dict(KERNEL.findall(source))[name].split(",")
    values = []
    for declaration, argument in zip(declared, arguments, strict=True):
        kind = re.sub(r"\b(const|__grid_constant__)\b", "", declaration).split()[0]
        problem = f"{name}: {declaration.strip()} was given {type(argument).__name__}"
        if "*" in declaration:
            assert isinstance(argument, device_array), problem
            assert argument.dtype == types[kind], problem
            values.append(np.array(argument.ctypes.data, np.uint64))
        elif kind == "Constants":
            room = int(re.search(r"#define CONSTANTS_ROOM (\d+)", source)[1])
            assert (type(argument), argument.size) == (np.ndarray, 1), problem
            assert argument.dtype == np.dtype([("values", scalar, (room,))]), problem
            values.append(argument.copy())
        else:
            assert type(argument) is types[kind].type, problem
            values.append(np.array(argument))
    return values
