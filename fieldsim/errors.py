"""What fieldsim raises and warns with. Each message names the cause and the way out."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from typing import Any


class FieldsimError(Exception):
    """An error that the command line prints without a traceback."""

    exit_status = 1
    # Under MPI: whether every rank is raising this same error.
    known_to_all = False


class BadInput(FieldsimError, ValueError):
    """The request was refused before anything was written."""

    exit_status = 2


class Unavailable(BadInput):
    """This machine cannot run the back end. The message says why, and what to do."""


class RunFailed(FieldsimError, RuntimeError):
    """A valid run could not be finished."""


class Interrupted(FieldsimError):
    """A signal stopped the run at a checkpoint, from which it can be resumed."""

    exit_status = 75


class FieldsimWarning(UserWarning):
    """The work goes on, but perhaps not as the user meant."""


def warn(message: str) -> None:
    warnings.warn(message, FieldsimWarning, stacklevel=2)


def from_extra(extra: str, module: str) -> Any:
    """Import a module that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BadInput(
            f"this needs {module.partition('.')[0]} ({error}). In fieldsim's folder, run "
            f"pip install '.[{extra}]'."
        ) from None


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them all."""
    choices = list(choices)
    near = difflib.get_close_matches(name[:80], choices, n=1) or [
        choice for choice in choices if choice.lower() == name.lower()
    ]
    if near:
        return f'Did you mean "{near[0]}"?'
    return f"Choose from: {', '.join(choices)}." if choices else "There are none."


def spelled_as(name: str, choices: Iterable[str]) -> str | None:
    """The choice that `name` means: itself, or the only one that differs just in letter case."""
    choices = list(choices)
    if name in choices:
        return name
    alike = [choice for choice in choices if choice.lower() == name.strip().lower()]
    return alike[0] if len(alike) == 1 else None


def either(**spellings: Any) -> Any:
    """The value of an argument that has two names, of which a caller may use one."""
    given = [value for value in spellings.values() if value is not None]
    if len(given) > 1:
        raise BadInput(f"{' and '.join(spellings)} are the same argument. Give one of them.")
    return given[0] if given else None
