"""PREDICTIONS for A100s, from the compiled kernel. It needs no GPU, but the extra cuda12, g++ and
NVIDIA's nvdisasm (pip install nvidia-cuda-nvdisasm).

Registers, shared memory and instruction counts are read from the compiler's output, and the host's
costs are measured. Every speed is the time model of fieldsim/backends/cuda/shapes.py, fed with
those counts.
"""

import math
import re
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from gpu_host import host_costs, writer_speed
from measure import RUNS, output_of

from fieldsim.backends.cuda import shapes
from fieldsim.backends.cuda.device import OPTIONS, import_cupy
from fieldsim.backends.cuda.launches import Cutting
from fieldsim.geometry.slabs import Slab
from fieldsim.numerics.plan import make_plan
from fieldsim.numerics.program import Programmer
from fieldsim.runfile.ensembles import load_ensemble

# Assumed: one 200 Gbit/s link for each GPU, and a real driver's time for each call to start work.
LINK_BYTES_PER_S, NETWORK_LATENCY_S, DRIVER_CALL_S = 25e9, 5e-6, 5e-6
# The software's time for an exchange, as ranks.py measures it.
EXCHANGE_S = 16e-6
# Passes over memory for each site of a noise plane, and of a frame.
NOISE_WORDS, FRAME_WORDS = 5, 1
CASES = {
    "512 x 512": (512, {}, 1),
    "4096 x 4096": (4096, {}, 1),
    "4096 x 4096 on 8 GPUs": (4096, {}, 8),
    "8192 x 8192 on 64 GPUs": (8192, {}, 64),
    "256 sheets of 64 x 64": (64, {"seed": "1:256"}, 1),
    "one sheet of 64 x 64": (64, {}, 1),
}


def compiled(backend):
    """Registers and local bytes, and for each site the instructions of one step and those outside
    the steps, both as they weigh on a multiprocessor."""
    from cuda.pathfinder import find_nvidia_binary_utility

    if not (disassembler := find_nvidia_binary_utility("nvdisasm")):
        sys.exit("nvdisasm is missing. Run: pip install nvidia-cuda-nvdisasm")
    nvrtc = import_cupy().cuda.nvrtc
    program = nvrtc.createProgram(backend.kernels.source, "fieldsim.cu", [], [])
    nvrtc.compileProgram(program, [*OPTIONS, "-ftz=true", "-arch=sm_80", "--ptxas-options=-v"])
    report = r"for advance\n\D*(\d+) bytes stack.*\n.*Used (\d+) registers"
    local, registers = map(int, re.search(report, nvrtc.getProgramLog(program)).groups())
    with tempfile.NamedTemporaryFile() as cubin:
        Path(cubin.name).write_bytes(nvrtc.getCUBIN(program) + b"\0")  # CuPy drops the last byte.
        listing = output_of(disassembler, "-c", cubin.name).stdout
    code = listing.partition("\n.text.advance:")[2].partition("//-----")[0]
    jumps = re.finditer(r"BRA `\((\.L_x_\d+)\)", code)
    loops = sorted((code[code.index(f"{jump[1]}:") : jump.end()] for jump in jumps), key=len)
    step = loops[-1]
    # The sub-steps after the second are a loop within that of the steps.
    repeated = [loop for loop in loops[:-1] if "BAR" in loop][:1] * (backend.plan.substeps - 3)

    def weight(text):
        """It issues 128 instructions in a cycle, of which 64 can be floating-point."""
        names = re.findall(r"\*/\s+(?:@!?U?P\d )?([A-Z0-9]+)", text)
        floating = sum(name in ("FFMA", "FADD", "FMUL") for name in names)
        return max(floating, len(names) / 2) / backend.kernels.shape.sites

    return registers, local, weight("".join([step, *repeated])), weight(code.replace(step, ""))


def device_seconds(backend, steps, in_step, outside):
    """For a batch: each pass's launches as the back end cuts them, and its messages beside those
    of the interior."""
    plan, gpu, shape = backend.plan, backend.device.properties, backend.kernels.shape
    program = Programmer(plan, backend.rings, backend.depth).write(0, steps)
    cutting = Cutting(plan.levels, shape.levels, True, backend.slab.rows, backend.halo)
    bandwidth = gpu.bytes_per_second * shapes.BANDWIDTH_SHARE

    def over_memory(rows, words):
        return shapes.LAUNCH_SECONDS + 4 * words * rows * backend.columns / bandwidth

    def seconds(launch):
        rows = launch.bottom - launch.top
        if not launch.levels:
            return over_memory(backend.stack.sheets * rows, FRAME_WORDS)
        operations = in_step + outside * plan.levels / launch.levels
        stack = replace(backend.stack, slab=Slab(rows))
        return shapes.seconds_per_launch(plan, gpu, shape, stack, launch.levels, operations)

    # Of a slab's two faces, one crosses the network and the other a node's NVLink.
    face_bytes = 4 * len(plan.update.fields) * backend.halo * backend.columns
    message = EXCHANGE_S + NETWORK_LATENCY_S + face_bytes / LINK_BYTES_PER_S if backend.halo else 0
    total, levels = 0, [plan.levels_of(plan.phases[phase]) for phase in program.phases]
    for index, planes in enumerate(np.diff(program.due).ravel()):
        interior, edges, _ = cutting.launches(levels, program.operations(index), 0)
        noise = 2 * shapes.LAUNCH_SECONDS + over_memory(backend.height, planes * NOISE_WORDS)
        total += max(noise + sum(map(seconds, interior)), message) + sum(map(seconds, edges))
        total += 2 * over_memory(2 * backend.halo, 20) if backend.halo else 0
    return total


def main():
    _, written_per_s = writer_speed(2)
    for title, (size, vary, ranks) in CASES.items():
        run = load_ensemble(RUNS / "alpha.toml", {"grid.shape": [size, size]}, vary)
        plan = make_plan(run)
        backend, steps, first, host, calls = host_costs(plan, ranks)
        registers, local, in_step, outside = compiled(backend)
        device = device_seconds(backend, steps, in_step, outside)
        frames = 4 * run.sites / ranks / 16**2 * steps / plan.steps_per_frame[0] / written_per_s
        host += frames + calls * DRIVER_CALL_S + (calls / 2 * EXCHANGE_S if ranks > 1 else 0)
        pace, shape = steps / max(device, host), backend.kernels.shape
        kept = math.prod(shape.inner(shape.levels)) / (shape.x * shape.y * shape.sites)
        print(
            f"{title}: {backend.description}\n"
            f"  {registers} registers, {local} bytes spilled, {1 / kept:.2f} sites computed for "
            f"each one kept, halos of {backend.halo}\n"
            f"  a batch of {steps} steps: {1e3 * device:.0f} ms predicted on the device; "
            f"{1e3 * host:.1f} ms ({host / device:.0%}) on the host, with {calls} calls, and "
            f"{1e3 * first:.0f} ms to capture it\n"
            f"  predicted: {pace * run.sites / 1e9:.1f} billion site-steps/s, "
            f"{pace * plan.step:.1f} times real time"
        )


if __name__ == "__main__":
    main()
