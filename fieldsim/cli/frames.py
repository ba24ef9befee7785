from pathlib import Path
from typing import Annotated

from typer import Option

import fieldsim
from fieldsim.cli import options
from fieldsim.cli.printing import print_written
from fieldsim.errors import BadInput, warn

SNAPSHOTS, MOVIE_FRAMES, FPS = 6, 250, 25


def command(
    store: options.Store,
    plot: options.Plot = None,
    movie: Annotated[
        Path | None, Option(metavar="FILE", help="Save a movie: .mp4 or .gif.")
    ] = None,
    at: Annotated[
        list[str] | None, Option(metavar="TIME", help="A frame's time; repeatable.")
    ] = None,
    start: Annotated[str | None, Option(metavar="TIME", help="The first frame's time.")] = None,
    stop: Annotated[str | None, Option(metavar="TIME", help="The last frame's time.")] = None,
    count: Annotated[
        int | None,
        Option(metavar="N", help="Frames, evenly spread. [default: 6; a movie shows 250 in a row]"),
    ] = None,
    spectrum: Annotated[
        bool, Option("--spectrum", help="Plot each frame's 2-D spatial spectrum instead.")
    ] = False,
    fps: Annotated[int, Option(metavar="N", help="The movie's frames per second.")] = FPS,
    variable: options.Variable = None,
    group: options.Group = None,
    as_json: options.Json = False,
) -> None:
    """Draw snapshots of a sheet, a line in space and time, spatial spectra, or a movie."""
    if not (plot or movie) or (spectrum and not plot):
        raise BadInput("say where the picture goes: --plot FILE, or for a movie --movie FILE.")
    if fps != FPS and not movie:
        warn("--fps is for a movie. Add --movie FILE.")
    choice: dict = {"variable": variable, "group": group, "at": at, "start": start, "stop": stop}
    written = {}
    if plot:
        from fieldsim.plots.figures import line_axis

        frames = fieldsim.frames(store, count=count, **choice)
        if count is None and not (at or line_axis(frames)):
            frames = fieldsim.frames(store, count=SNAPSHOTS, **choice)
        fieldsim.plot_frames(fieldsim.spatial_spectrum(frames) if spectrum else frames, plot)
        written[plot] = ""
    if movie:
        frames = fieldsim.frames(store, count=count, **choice)
        # Leaving frames out would alias the waves, so an open range is cut short instead.
        if count is None and not (start and stop):
            frames = frames[:MOVIE_FRAMES] if start else frames[-MOVIE_FRAMES:]
        fieldsim.save_movie(frames, movie, fps=fps)
        times = frames["time"].values
        written[movie] = f": {len(times)} frames, from {times[0]:g} to {times[-1]:g} s"
    print_written(written, as_json)
