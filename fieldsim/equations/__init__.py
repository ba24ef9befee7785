"""The modelling language: all that a model file needs to import."""

from sympy import Abs, E, Heaviside, Max, Min, atan, cos, exp, log, pi, sin, sqrt, tanh

from fieldsim.equations.model import Model
from fieldsim.equations.operators import delayed, gaussian_mean, laplacian, neighbour_mean

__all__ = [
    "Abs",
    "E",
    "Heaviside",
    "Max",
    "Min",
    "Model",
    "atan",
    "cos",
    "delayed",
    "exp",
    "gaussian_mean",
    "laplacian",
    "log",
    "neighbour_mean",
    "pi",
    "sin",
    "sqrt",
    "tanh",
]
