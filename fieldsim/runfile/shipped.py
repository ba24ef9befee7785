"""The run files that come with fieldsim."""

from pathlib import Path

from fieldsim.host.cache import beside_the_code


def template(model: str) -> Path:
    """A commented file to start from."""
    return Path(__file__).with_name("templates") / f"{model}.toml"


def shipped_runs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(beside_the_code("runs").glob("*.toml"))}
