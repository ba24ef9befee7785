"""What users' programs may rely on. A line of public.txt may be added, and never taken away."""

import dataclasses
import inspect
import re
from pathlib import Path

import typer

import fieldsim
from fieldsim import diagnostics, equations
from fieldsim.cli import app
from fieldsim.models import SHIPPED
from fieldsim.runfile import schema

MODEL_METHODS = (
    "parameter input variable expression first_order second_order synapse wave output group "
    "preset require past"
)


def _arguments(title, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = "" if each.kind is each.KEYWORD_ONLY else f"{position}: "
        yield f"{title}({place}{each.replace(annotation=each.empty)})"


def _python():
    for module in (fieldsim, diagnostics, equations):
        for name in module.__all__:
            value, title = getattr(module, name), f"{module.__name__}.{name}"
            yield title
            is_ours = getattr(value, "__module__", "").startswith("fieldsim.")
            if is_ours and (inspect.isfunction(value) or name in ("Model", "Tracker")):
                yield from _arguments(title, value)
    yield from _arguments("Tracker.feed", fieldsim.Tracker.feed)
    for name in MODEL_METHODS.split():
        yield from _arguments(f"Model.{name}", getattr(equations.Model, name))
    recording = fieldsim.read_recording([0.0, 1.0, 2.0], rate=1)
    yield from (f"Recording.{each.name}" for each in dataclasses.fields(recording))


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"fieldsim {name}"
        flags = [flag for each in command.params for flag in each.opts + each.secondary_opts]
        yield from (f"fieldsim {name} {flag}" for flag in flags if flag.startswith("-"))


def _run_files():
    for section in schema.Section.__subclasses__():
        yield from (f"key of {section.__name__}: {key}" for key in section.model_fields)
    for name in SHIPPED:
        model = fieldsim.describe_model(name)
        for kind in ("presets", "variables", "expressions", "inputs", "parameters", "groups"):
            yield from (f"{name} {kind}: {each}" for each in model[kind])


def test_the_public_surface_is_the_pinned_one():
    pinned = set(Path(__file__).with_name("public.txt").read_text(encoding="utf-8").splitlines())
    found = {*_python(), *_commands(), *_run_files()}
    # An argument that was required may gain a default.
    required = {re.sub(r"=.*\)$", ")", line) for line in found}
    assert not pinned - found - required, "users' programs would break"
    assert not found - pinned, "if these are meant to last, add them to public.txt"


def test_the_manual_names_every_public_function():
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    names = [each for each in (*fieldsim.__all__, *diagnostics.__all__) if each[0] != "_"]
    assert [each for each in names if not re.search(f"`{each}`|  {each}\n", page)] == []


def test_python_takes_the_options_of_each_command():
    # These choose another function, or belong to one: `dry_run`, `save_movie` and the plots.
    elsewhere = {"json", "plot", "labels", "movie", "fps", "spectrum", "dry_run", "ranks"}
    for name, command in typer.main.get_command(app).commands.items():
        if name == "models":
            continue  # Two functions stand for it.
        function = getattr(fieldsim, name)
        flags = {flag for each in command.params for flag in each.opts + each.secondary_opts}
        wanted = {flag[2:].replace("-", "_") for flag in flags if flag.startswith("--")} - elsewhere
        assert wanted - set(inspect.signature(function).parameters) == set(), name
