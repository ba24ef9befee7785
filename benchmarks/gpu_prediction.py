"""PREDICTIONS for A100s, from the compiled kernel. It needs no GPU, but the extra cuda13 and
NVIDIA's nvdisasm (pip install nvidia-cuda-nvdisasm).

Registers, shared memory and instruction counts are read from the compiler's output. Every speed
is the time model of fieldsim/backends/cuda/shapes.py, fed with those counts.
"""

import argparse
import math
import re
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from cuda.pathfinder import find_nvidia_binary_utility
from cupy.cuda import nvrtc
from measure import output_of

from fieldsim.backends.base import Tuning
from fieldsim.backends.cuda import shapes
from fieldsim.backends.cuda.device import OPTIONS
from fieldsim.backends.cuda.kernels import cuda_source
from fieldsim.tools.bench import alpha_plan

# The 40 GB A100, from NVIDIA's data sheet.
A100 = shapes.Properties(108, 1.41e9, 1.555e12, single_lanes=64, double_ratio=2)
# Assumed: one 200 Gbit/s link for each GPU, and the host's time to launch a kernel from Python.
LINK_BYTES_PER_S, NETWORK_LATENCY_S, HOST_LAUNCH_S = 25e9, 5e-6, 15e-6
# Passes over memory for each site of a noise plane, and of a frame.
NOISE_WORDS, FRAME_WORDS = 5, 1


def compiled(plan, shape):
    """Registers, shared and local bytes, and the instructions of each site: in the step loop,
    of those the floating-point ones, and outside the loop."""
    if not (disassembler := find_nvidia_binary_utility("nvdisasm")):
        sys.exit("nvdisasm is missing. Run: pip install nvidia-cuda-nvdisasm")
    program = nvrtc.createProgram(cuda_source(plan, shape), "fieldsim.cu", [], [])
    nvrtc.compileProgram(program, [*OPTIONS, "-ftz=true", "-arch=sm_80", "--ptxas-options=-v"])
    report = r"for advance\n\D*(\d+) bytes stack.*\n.*Used (\d+) registers.*?(\d+) bytes smem"
    local, registers, shared = map(int, re.search(report, nvrtc.getProgramLog(program)).groups())
    with tempfile.NamedTemporaryFile() as cubin:
        Path(cubin.name).write_bytes(nvrtc.getCUBIN(program) + b"\0")  # CuPy drops the last byte.
        listing = output_of(disassembler, "-c", cubin.name).stdout
    code = listing.partition("\n.text.advance:")[2].partition("//-----")[0]
    jumps = re.finditer(r"BRA `\((\.L_x_\d+)\)", code)
    loop = max((code[code.index(f"{jump[1]}:") : jump.end()] for jump in jumps), key=len)
    inside, everything = (
        re.findall(r"\*/\s+(?:@!?U?P\d )?([A-Z0-9]+)", each) for each in (loop, code)
    )
    floating = sum(name in ("FFMA", "FADD", "FMUL") for name in inside)
    counts = len(inside), floating, len(everything) - len(inside)
    return registers, shared, local, *(count / shape.sites for count in counts)


def side_seconds(plan, sites):
    """Noise planes and frames, for each step."""
    (noise,) = plan.forcing.noises.values()
    words = NOISE_WORDS * plan.step / noise.interval + FRAME_WORDS / plan.steps_per_frame[0]
    bandwidth = A100.bytes_per_second * shapes.BANDWIDTH_SHARE
    return 4 * words * sites / bandwidth + shapes.LAUNCH_SECONDS * (3 / 32 + 1 / 8)


def one_gpu(size):
    plan = alpha_plan(size, "float32")
    shape = shapes.candidates(plan, A100, size, Tuning())[0]
    registers, shared, local, looped, floating, outside = compiled(plan, shape)
    # A multiprocessor issues 128 instructions in a cycle, of which 64 can be floating-point.
    operations = max(floating, (looped + outside / shape.steps) / 2)
    seconds = shapes.seconds_per_step(plan, A100, shape, size, operations)
    speed = size**2 / (seconds + side_seconds(plan, size**2))
    tile = shape.x * shape.y * shape.sites
    bus, cache = (each / shape.steps for each in shapes.bytes_per_site(plan, shape, shape.steps))
    print(
        f"{size} x {size}: blocks of {shape.x}x{shape.y}x{shape.sites}, "
        f"{shape.steps} steps per launch\n"
        f"  {registers} registers, {local} bytes spilled, {shared} bytes shared, occupancy "
        f"{shape.resident * shape.x * shape.y / A100.threads:.0%}\n"
        f"  {looped:.0f} instructions per site-step ({floating:.0f} floating-point), and "
        f"{outside:.0f} per launch\n"
        f"  {tile / math.prod(shape.inner(shape.steps)):.2f} sites computed for each one kept\n"
        f"  {bus:.0f} bytes per site-step from memory, and {cache:.0f} from the level-2 cache\n"
        f"  predicted: {speed / 1e9:.0f} billion site-steps/s, "
        f"{speed * 80 / A100.bytes_per_second:.2f} times the one-step bound at peak bandwidth"
    )
    return plan, shape, operations, speed


def split_efficiency(
    plan, shape, operations, speed, rows, columns, launches, exchange_seconds, far
):
    """Of one GPU's share of 8192², with passes of so many launches, and the interior overlapped."""
    steps, sides = launches * shape.steps, 2 if columns == 8192 else 4
    halo = steps + steps // 8

    def launch(height, width):
        sheet = replace(plan, run=replace(plan.run, grid=replace(plan.run.geometry, columns=width)))
        return shapes.seconds_per_launch(sheet, A100, shape, height, shape.steps, operations)

    insets = [shape.steps * (i + 1) for i in range(launches)]
    interior = sum(launch(rows - 2 * n, columns - (sides - 2) * n) for n in insets)
    edges = launches * (2 * launch(halo, columns) + (sides - 2) * launch(rows, halo))
    # Two faces at a time; a 2-D split needs a second round, which carries the corners.
    # Of each two, `far` cross the network, and the others a node's much faster NVLink.
    rounds, face_bytes = sides // 2, halo * columns * 40
    message = rounds * (exchange_seconds + NETWORK_LATENCY_S + far * face_bytes / LINK_BYTES_PER_S)
    device = max(interior + steps * side_seconds(plan, rows * columns), message) + edges
    kernels = (launches + steps / 8) * (1 + sides) + 2 * rounds + 3
    return steps * rows * columns / speed / max(device, kernels * HOST_LAUNCH_S + message)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exchange-us", type=float, default=16, help="as ranks.py measures it")
    exchange = parser.parse_args().exchange_us * 1e-6
    one_gpu(512)
    kernel = one_gpu(4096)
    print("8192 x 8192 on 64 GPUs, predicted efficiency for passes of 1, 2, 4 and 8 launches:")
    for nodes, far in (("four GPUs on a node", 1), ("one GPU on a node", 2)):
        for name, *block in (("slabs", 128, 8192), ("8 x 8 blocks", 1024, 1024)):
            shares = [split_efficiency(*kernel, *block, n, exchange, far) for n in (1, 2, 4, 8)]
            print(f"  {nodes:20} {name:12}", *(f"{each:4.0%}" for each in shares))


if __name__ == "__main__":
    main()
