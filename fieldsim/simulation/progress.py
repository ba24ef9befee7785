"""Telling the user how a run goes: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from fieldsim.numerics.cost import multirate_gain
from fieldsim.numerics.plan import Plan

# A log gets its first line soon, and then ever fewer.
_FIRST_LINE_S, _MOST_SILENCE_S = 5.0, 300.0
_WORTH_SAYING = 1.5


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def say_if_multirate_pays(plan: Plan) -> None:
    if (gain := multirate_gain(plan)) >= _WORTH_SAYING:
        line = 'scheme = "multirate" under [time]'
        say(f"With {line}, this run would step about {gain:.1f} times as fast.")


def format_speed(site_steps_per_second: float) -> str:
    millions = site_steps_per_second / 1e6
    return (
        f"{millions:,.{0 if millions >= 100 else 1 if millions >= 1 else 3}f} million site-steps/s"
    )


@contextmanager
def progress_display(plan: Plan, first: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of steps done."""
    began = time.monotonic()

    def status(steps: int) -> str:
        rate = (steps - first) / max(time.monotonic() - began, 1e-9)
        left = timedelta(seconds=round(min((plan.steps - steps) / max(rate, 1e-9), 1e11)))
        reached = f"{steps * plan.step:.4g} of {plan.run.time.duration:g} s"
        return f"{reached}, {format_speed(rate * plan.run.sites)}, {left} left"

    if not shown:
        yield lambda steps: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn

        columns = (BarColumn(bar_width=None), TaskProgressColumn(), "{task.description}")
        with Progress(
            *columns, console=Console(stderr=True), transient=True, auto_refresh=False
        ) as bar:
            task = bar.add_task("", total=plan.steps, completed=first)
            yield lambda steps: bar.update(
                task, completed=steps, description=status(steps) * (steps > first + 1), refresh=True
            )
    else:
        due = began + _FIRST_LINE_S

        def log(steps: int) -> None:
            nonlocal due
            if (now := time.monotonic()) >= due and first + 1 < steps < plan.steps:
                due = now + min(now - began, _MOST_SILENCE_S)
                say(f"{steps / plan.steps:4.0%}  {status(steps)}")

        yield log
