import typer

import fieldsim
from fieldsim.cli.options import Json
from fieldsim.cli.printing import print_json, print_table


def command(as_json: Json = False) -> None:
    """Report the compiler, cores, GPU and MPI, and check each back end against NumPy."""
    report = fieldsim.doctor()
    if as_json:
        print_json(report)
    else:
        facts = [
            [name, str(finding)] for name, finding in report.items() if name not in ("checks", "ok")
        ]
        print_table(
            facts + [[f"{name} check", outcome] for name, outcome in report["checks"].items()]
        )
    raise typer.Exit(0 if report["ok"] else 1)
