"""What many tests share."""

import itertools
import textwrap
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import rocc

ROOT = Path(__file__).parents[1]
MODELS = ROOT / "models"


def solve(text, solver="auto", **params):
    result = rocc.loads(text, **params).solve(solver)
    assert result.status == "optimal", result.status
    return result


def optimum(text, **params):
    return solve(text, **params).objective


def vector(values):
    return np.array(list(values.values()))


def listed(array):
    """An array as the language writes it."""
    return repr(np.asarray(array).tolist())


def cvar(losses, masses, level):
    """By its definition as a minimum, which is attained at one of the losses."""
    losses = np.asarray(losses)
    return min(t + masses @ np.maximum(losses - t, 0) / (1 - level) for t in losses)


def entropic(losses, masses, kappa):
    top = np.max(losses)
    return top + kappa * np.log1p(masses @ np.expm1((losses - top) / kappa))


def product(laws):
    """The joint outcomes and masses of independent laws, each given as points and masses."""
    points = np.array(list(itertools.product(*(law[0] for law in laws))))
    return points, np.array([np.prod(masses) for masses in itertools.product(*(law[1] for law in laws))])


def worst_mean(values, equal=(), at_most=()):
    """The largest mean of `values` over distributions on a grid, given (row, value) facts on their masses."""
    equal = [(np.ones(len(values)), 1), *equal]
    found = linprog(
        -np.asarray(values),
        A_ub=np.array([row for row, _ in at_most]) if at_most else None,
        b_ub=[value for _, value in at_most] or None,
        A_eq=np.array([row for row, _ in equal]),
        b_eq=[value for _, value in equal],
    )
    assert found.status == 0
    return -found.fun


def shown(text):
    """A block of a test as a command prints it."""
    return textwrap.dedent(text).strip()
