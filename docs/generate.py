"""Writes the manual's pages that are tables of the code: python docs/generate.py"""

import ast
import inspect
import json
import typing
from itertools import pairwise
from pathlib import Path

import typer

import fieldsim
from fieldsim.cli import app
from fieldsim.runfile import schema

NOTICE = "<!-- Written by docs/generate.py. Change the code, and run `make docs`. -->"


def table(titles, rows):
    def line(cells):
        return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(titles), "|---" * len(titles) + "|", *map(line, rows)])


def commands():
    known = typer.main.get_command(app).commands
    yield "# Commands"
    summaries = [[f"[`{name}`](#{name})", command.help] for name, command in known.items()]
    yield table(["Command", "What it does"], summaries)
    for name, command in known.items():
        yield from (f"## `{name}`", command.help)
        yield table(["Argument", "Default", "Meaning"], map(_argument, command.params))


def _argument(parameter):
    is_option, is_flag = parameter.opts[0][0] == "-", getattr(parameter, "is_flag", False)
    names = ", ".join(parameter.opts + parameter.secondary_opts) * is_option
    usage = f"{names} {'' if is_flag else parameter.metavar or parameter.name.upper()}".strip()
    meaning, _, default = (parameter.help or "").partition("[default: ")
    if parameter.required:
        default = "required"
    elif not default and not is_flag and parameter.default is not None:
        default = str(parameter.default)
    return f"`{usage}`", default.removesuffix("]"), meaning.strip()


def keys():
    yield "# Run-file keys"
    yield "[Run files](run-files.md) explains quantities, schedules, maps, noise and stimuli."
    for section in dict.fromkeys([schema.RunFile, *schema.Section.__subclasses__()]):
        body = ast.parse(inspect.getsource(section)).body[0].body
        meanings = {
            key.target.id: text.value.value
            for key, text in pairwise(body)
            if isinstance(key, ast.AnnAssign)
        }
        rows = [
            [f"`{key}`", _default(field), meanings[key] + _choices(field)]
            for key, field in section.model_fields.items()
        ]
        title = {"RunFile": "Top level"}.get(section.__name__, section.__name__)
        yield from (f"## {title.replace('Map', ' map')}", section.__doc__)
        yield table(["Key", "Default", "Meaning"], rows)


def _default(field):
    if field.is_required():
        return "required"
    is_plain = field.default_factory is None and field.default not in (None, "", [], {})
    return f"`{json.dumps(field.default)}`" if is_plain else ""


def _choices(field):
    def words(annotation):
        if typing.get_origin(annotation) is typing.Literal:
            return list(typing.get_args(annotation))
        return [word for part in typing.get_args(annotation) for word in words(part)]

    found = [f'`"{word}"`' for word in dict.fromkeys(words(field.annotation))]
    return f" It is {', '.join(found[:-1])} or {found[-1]}." if found else ""


def parameters():
    yield "# Model parameters"
    yield "[Models](models.md) has the equations. Least and Most bound what is plausible."
    summaries = [[f"[`{name}`](#{name})", line] for name, line in fieldsim.list_models().items()]
    yield table(["Model", "What it is"], summaries)
    for name in fieldsim.list_models():
        model = fieldsim.describe_model(name)
        yield f"## `{name}`"
        yield table(["Preset", "Source"], [[f"`{n}`", s] for n, s in model["presets"].items()])
        recordable = model["variables"] | model["expressions"]
        yield table(
            ["Variable or expression", "Unit", "Meaning"],
            [[f"`{n}`", entry["unit"], entry["description"]] for n, entry in recordable.items()],
        )
        yield table(
            ["Parameter or input", "Meaning", "Unit", "Least", "Most", *model["presets"]],
            [_parameter(*item) for item in (model["parameters"] | model["inputs"]).items()],
        )
        groups = [[f"`{n}`", ", ".join(f"`{m}`" for m in g)] for n, g in model["groups"].items()]
        if groups:
            yield table(["Short name", "Sets"], groups)


def _parameter(name, entry):
    numbers = [*(entry["plausible"] or (None, None)), *entry["values"].values()]
    texts = ["" if number is None else f"{number:.6g}" for number in numbers]
    return [f"`{name}`", entry["description"], entry["unit"], *texts]


def pages():
    return {
        f"{page.__name__}.md": "\n\n".join([NOTICE, *page()]) + "\n"
        for page in (commands, keys, parameters)
    }


if __name__ == "__main__":
    for file, text in pages().items():
        Path(__file__).with_name(file).write_text(text, encoding="utf-8")
