"""The command line. Each command imports its work only when it runs, so that help is instant."""

import importlib
import logging
import os
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from fieldsim.errors import FieldsimError, FieldsimWarning, Interrupted, warn
from fieldsim.host.launcher import launch
from fieldsim.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMANDS = (
    *("init", "convert", "run", "sweep", "stability", "convergence"),
    *("dispersion", "spectrum", "spectrogram", "evoked", "frames", "export"),
    *("track", "fit", "train", "validate", "classify"),
    *("models", "doctor", "bench"),
)


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                warn(f"{option.opts[0]} is given {count} times, and only the last is used.")
        return super().parse_args(ctx, args)


for name in COMMANDS:
    app.command(name, cls=_Command)(importlib.import_module(f"{__name__}.{name}").command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fieldsim {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show it.")
    ] = False,
) -> None:
    """Simulate the electrical activity of a sheet of cortex. Start with `fieldsim init`."""


@contextmanager
def _saying_what_is_read() -> Iterator[None]:
    log, handler = logging.getLogger("fieldsim"), logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def main(arguments: list[str] | None = None) -> None:
    # Idle BLAS threads spin on the cores that the kernel needs, and nothing here gains from them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    speaks = launch().rank == 0
    said: set[str] = set()

    def show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if speaks and str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(), _saying_what_is_read():
        warnings.simplefilter("always", FieldsimWarning)
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="fieldsim")
        except FieldsimError as error:
            if speaks:
                prefix = "" if isinstance(error, Interrupted) else "error: "
                print(f"{prefix}{error}", file=sys.stderr, flush=True)
            elif not error.known_to_all:
                time.sleep(3)  # A launcher ends all copies when one exits: let the first speak.
            sys.exit(error.exit_status)
        except MemoryError:
            sys.exit("error: out of memory. Use a smaller grid, or a shorter stretch of frames.")
