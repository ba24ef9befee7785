"""One rank against two at 1024 x 1024, memory by rank count, and the cost of a halo exchange."""

import statistics
import sys

from measure import MPIEXEC, measured_run, output_of

EXCHANGE = """
import time, numpy as np
from fieldsim.parallel.mpi import join_ranks
team = join_ranks()
for size in (8, 2**22):
    buffers = np.ones((4, size), np.uint8)
    times = []
    for _ in range(200):
        began = time.perf_counter()
        team.swap(*buffers)()
        times.append(time.perf_counter() - began)
    if team.rank == 0:
        print(f"an exchange of {size} bytes each way: {np.median(times) * 1e6:.0f} us")
"""


def alpha(size, duration, ranks):
    changes = {"grid.shape": [size, size], "time.duration": duration}
    return measured_run("alpha.toml", changes, "--backend", "cpu", "--threads", 1, ranks=ranks)


# Long enough that the final checkpoint weighs little, as in a real run.
turns = [[alpha(1024, "2 s", n)["site_steps_per_s"] / 1e6 for n in (1, 2)] for _ in range(7)]
one, two = map(statistics.median, zip(*turns, strict=True))
ratios = [b / a for a, b in turns]
print(
    f"1024 x 1024: {one:.0f} million site-steps/s on one rank and {two:.0f} on two, a ratio of "
    f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
)
for size in (1024, 4096):
    peaks = [f"{alpha(size, '8 ms', ranks)['peak_mb']:.0f}" for ranks in (1, 2, 4)]
    print(f"{size} x {size}: at most {', '.join(peaks)} MB per rank on 1, 2 and 4 ranks")
print(output_of(MPIEXEC, "-n", 2, sys.executable, "-c", EXCHANGE).stdout, end="")
