"""The real CuPy and NVRTC, with the CPU for a device.

CuPy 14.3 for CUDA 12 reaches CUDA through the tables of `cuda.bindings`. `install` points those at
driver.cpp, before CuPy is imported. Every kernel is still compiled by NVRTC, but what runs is the
same source compiled for the CPU.
"""

import ctypes
import functools
import importlib.util
import shutil
import sys
import threading
from pathlib import Path

from tests.standin import module

_NO_DRIVER = 35
_SETTINGS = "error devices only_device capability processors free backwards executes"


class Machine(ctypes.Structure):
    """What the stand-in pretends to be, and what was asked of it. `tamper` edits each source."""

    _fields_ = tuple(
        (name, ctypes.c_long) for name in f"{_SETTINGS} opened launches graph_launches".split()
    )

    def switch_on(self, **changes):
        # One multiprocessor, like the CPU behind it, so that no work is wasted to fill others.
        usual = {"devices": 1, "only_device": -1, "capability": 80, "processors": 1, "executes": 1}
        usual |= {"free": 40 * 10**9, "sanitise": False, "tamper": lambda code: code}
        for name, value in (dict.fromkeys(dict(self._fields_), 0) | usual | changes).items():
            setattr(self, name, value)
        return self

    def switch_off(self):
        self.switch_on(error=_NO_DRIVER)


class _Kernel(ctypes.Structure):
    _fields_ = (
        ("run", ctypes.c_void_p),
        ("device", ctypes.c_long),
        ("count", ctypes.c_long),
        ("sizes", ctypes.c_long * 32),
    )


def why_absent():
    """None, if the stand-in can be installed."""
    if not shutil.which("g++"):
        return "running CUDA on the CPU needs g++"
    needed = ("cupy", "cuda", "cuda.bindings")
    if not all(importlib.util.find_spec(name) for name in needed):
        return "running CUDA on the CPU needs the extra cuda12"
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return None
    return "this machine has a real NVIDIA driver"


@functools.cache
def install():
    """Returns the `Machine`, switched off."""
    assert "cupy" not in sys.modules
    driver = module.compiled(Path(__file__).with_name("driver.cpp").read_text(), ["-O1"])
    machine = Machine.in_dll(driver, "machine")
    machine.switch_off()
    compiling, sources, kept = threading.local(), [], []

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_void_p), ctypes.c_void_p)
    def load_module(handle, _image):
        sources.append(vars(compiling).pop("source", None))
        handle[0] = len(sources)
        return 0

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_void_p), ctypes.c_long, ctypes.c_char_p)
    def get_function(handle, number, name):
        kept.append(kernel := _Kernel(device=cupy.cuda.runtime.getDevice()))
        if (source := sources[number - 1]) and machine.executes:
            library = module.build(source, machine.sanitise)
            kernel.run = ctypes.cast(library[f"launch_{name.decode()}"], ctypes.c_void_p)
            kernel.count = library[f"sizes_{name.decode()}"](kernel.sizes)
        handle[0] = ctypes.addressof(kernel)
        return 0

    kept += [load_module, get_function]
    _redirect({"cuModuleLoadData": load_module, "cuModuleGetFunction": get_function}, driver, kept)
    import cupy

    class RawModule:
        """CuPy's, which also notes its source, and checks arguments against their declarations."""

        def __init__(self, code, options, real=cupy.RawModule):
            self.code = machine.tamper(code)
            self.real = real(code=self.code, options=options)

        def compile(self):
            compiling.source = self.code
            self.real.compile()
            vars(compiling).pop("source", None)

        def get_function(self, name):
            kernel = self.real.get_function(name)
            return module.Checked(kernel, self.code, name) if machine.executes else kernel

    cupy.RawModule, machine.kept = RawModule, kept
    # CuPy sizes its tables once, so it is shown all devices, and fieldsim only as many as are set.
    count = cupy.cuda.runtime.getDeviceCount
    cupy.cuda.runtime.getDeviceCount = lambda: min(count(), machine.devices)
    return machine


def _redirect(callbacks, driver, kept):
    """Replace each entry of Cython's tables of exported functions for which there is another."""
    from cuda.bindings import cydriver, cyruntime

    name_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
        ("PyCapsule_New", ctypes.pythonapi)
    )
    for table in (cyruntime.__pyx_capi__, cydriver.__pyx_capi__):
        for name, old in table.items():
            if function := callbacks.get(name) or getattr(driver, f"cpu_{name}", None):
                kept.append(old)  # It owns the name.
                table[name] = new_capsule(
                    ctypes.cast(function, ctypes.c_void_p), name_of(old), None
                )
