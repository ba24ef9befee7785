"""Every public function describes its parameters and its result, and its examples are true."""

import doctest
import inspect

import numpy as np
import pytest
import xarray as xr
from numpydoc.docscrape import NumpyDocString

import fieldsim
from fieldsim import diagnostics, equations
from tests.release.test_public_surface import MODEL_METHODS

PUBLIC = [
    *(getattr(module, name) for module in (fieldsim, diagnostics) for name in module.__all__),
    *(getattr(equations.Model, name) for name in MODEL_METHODS.split()),
    fieldsim.Tracker.feed,
]
DESCRIBED = [*filter(inspect.isfunction, PUBLIC), fieldsim.Tracker, equations.Model]


def test_parameters_and_results_are_described():
    for function in DESCRIBED:
        sections, signature = NumpyDocString(inspect.getdoc(function)), inspect.signature(function)
        described = [entry.name.lstrip("*") for entry in sections["Parameters"] if entry.desc]
        assert described == [name for name in signature.parameters if name != "self"], function
        assert bool(sections["Returns"]) == (signature.return_annotation is not None), function


@pytest.mark.parametrize(
    "function", [f for f in DESCRIBED if ">>>" in f.__doc__], ids=lambda f: f.__name__
)
def test_the_example_is_true(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"fieldsim": fieldsim, "np": np, "xr": xr}
    example = doctest.DocTestParser().get_doctest(function.__doc__, names, "example", None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
