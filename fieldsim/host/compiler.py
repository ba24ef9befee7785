"""Building the C kernel with the machine's own compiler."""

import ctypes
import os
import platform
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fieldsim.errors import Unavailable
from fieldsim.host.cache import cached

# Not -ffast-math: it would reorder sums, drop NaNs and change the whole process's rounding mode.
FLAGS = ("-O3", "-std=gnu11", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing")
# gcc then starts the slow chains of a site update early. clang does so by itself.
_SCHEDULING = ("-fschedule-insns", "-fsched-pressure", "-fno-tree-slp-vectorize")
_LINKING = ("-shared", "-fPIC", "-pthread", "-lm")
_HOW_TO_GET_ONE = (
    "Install gcc or clang (`apt install gcc`, `xcode-select --install`, or `module load gcc` on "
    "a cluster), or set CC to one."
)


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    version: str
    target: tuple[str, ...]

    def load(self, source: str) -> ctypes.CDLL:
        key = [source, *self.command, self.version, *FLAGS, *self.target, processor_identity()]
        try:
            return cached(key, ".so", partial(self._build, source), lambda p: ctypes.CDLL(str(p)))
        except OSError as error:
            raise Unavailable(
                f"the compiled kernel cannot be kept or loaded: {error}. Set FIELDSIM_CACHE to a "
                "folder that has free space and may hold programs."
            ) from None

    def _build(self, source: str, library: Path) -> None:
        command = [
            *self.command,
            *FLAGS,
            *self.target,
            "-x",
            "c",
            "-",
            "-o",
            str(library),
            *_LINKING,
        ]
        done = subprocess.run(command, input=source.encode(), capture_output=True, check=False)
        if done.returncode:
            lines = done.stderr.decode(errors="replace").strip().splitlines() or ["no message"]
            complaint = next((line for line in lines if "error" in line), lines[-1])
            raise Unavailable(
                f"the C compiler {self.command[0]} could not build the kernel: {complaint}\n"
                f"{_HOW_TO_GET_ONE} FIELDSIM_CFLAGS sets the flags that name the processor."
            )


def find_compiler() -> Compiler:
    chosen = shlex.split(os.environ.get("CC", ""))
    command = chosen or [name for name in ("cc", "gcc", "clang") if shutil.which(name)][:1]
    if not command:
        raise Unavailable(f"there is no C compiler. {_HOW_TO_GET_ONE}")
    try:
        banner = subprocess.run([*command, "--version"], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise Unavailable(
            f'the C compiler "{command[0]}" does not run. {_HOW_TO_GET_ONE}'
        ) from None
    # NEON is part of every 64-bit ARM, and compilers there disagree on how to say "native".
    native = "-march=native" if platform.machine().lower() in ("x86_64", "amd64") else ""
    is_gcc, processor = b"Free Software Foundation" in banner, processor_identity()
    if native and is_gcc and "AMD" in processor and "avx512f" not in processor:
        native += " -mtune=skylake"  # On Zen 3 this beats gcc's own tuning by 5%.
    target = [*shlex.split(os.environ.get("FIELDSIM_CFLAGS", native)), *_SCHEDULING * is_gcc]
    return Compiler(
        tuple(command), banner.decode(errors="replace").partition("\n")[0], tuple(target)
    )


def processor_identity() -> str:
    """Cluster nodes share a cache but not always an instruction set."""
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        return f"{platform.machine()} {platform.node()}"
    wanted = ("model name", "flags", "Features", "CPU part")
    return "\n".join([platform.machine(), *(n for n in first.splitlines() if n.startswith(wanted))])
