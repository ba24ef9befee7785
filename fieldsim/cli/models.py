from typing import Annotated, Any

from typer import Argument, Option

import fieldsim
from fieldsim.cli.options import Json
from fieldsim.cli.printing import print_json, print_table


def command(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="A model, or the .py file of your own.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="options.KEY=VALUE", help="Choose a structure: options.variant=2."),
    ] = None,
    as_json: Json = False,
) -> None:
    """List the models, or one model's presets, variables and parameters."""
    from fieldsim.runfile.overrides import parse_settings

    options = {k.removeprefix("options."): v for k, v in parse_settings(settings or []).items()}
    described = fieldsim.describe_model(name, options) if name else fieldsim.list_models()
    if as_json:
        print_json(described)
    elif name:
        _print_model(described)
    else:
        presets = {
            shipped: ", ".join(fieldsim.describe_model(shipped)["presets"]) for shipped in described
        }
        rows = [[shipped, presets[shipped], text] for shipped, text in described.items()]
        print_table([["model", "presets", ""], *rows])
        print("\n`fieldsim models NAME` shows the variables and parameters of one.")


def _print_model(model: dict[str, Any]) -> None:
    def section(title: str, rows: list[list[str]], header: list[str] | None = None) -> None:
        if rows:
            print(f"\n{title}")
            print_table([header, *rows] if header else rows, indent="  ")

    def number(value: float | None) -> str:
        return "-" if value is None else f"{value:.10g}"

    print(f"{model['name']}: {model['description']}")
    section("Presets", [list(preset) for preset in model["presets"].items()])
    section("Options", [[name, str(value)] for name, value in model["options"].items()])
    for kind in ("variables", "expressions"):
        rows = [[name, entry["unit"], entry["description"]] for name, entry in model[kind].items()]
        section(kind.capitalize(), rows)
    for kind in ("inputs", "parameters"):
        rows = [
            [
                name,
                entry["unit"],
                *map(number, entry["values"].values()),
                " to ".join(map(number, entry["plausible"] or ())),
                entry["description"],
            ]
            for name, entry in model[kind].items()
        ]
        section(
            kind.capitalize(),
            rows,
            ["", "unit", *(model["presets"] or ["default"]), "plausible", ""],
        )
    section(
        "Short names", [[name, ", ".join(members)] for name, members in model["groups"].items()]
    )
    section("Equations", [[equation] for equation in model["equations"]])
