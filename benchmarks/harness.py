"""What the two peers share: the models' data, and how they report."""

import json
import sys

import numpy as np
from scipy import sparse

P, Q, OMEGA = 0.11851963, 1 / 12, 2.052  # of project_budget


def request():
    return sys.argv[1], json.loads(sys.argv[2])


def report(**figures):
    print(json.dumps(figures), flush=True)


def inventory(periods):
    """The nominal demand, and each plant's unit cost, in each period."""
    season = 1 + 0.5 * np.sin(np.pi * np.arange(periods) / 12)
    return 1000 * season, np.outer([1, 1.5, 2], season)


def distances(n):
    i = np.arange(1, n + 1)
    east, north = 37 * i % 101 / 10, 61 * i % 103 / 10
    return np.hypot(east[:, None] - east, north[:, None] - north)


def arcs(height, width):
    """The tails and heads of a grid's arcs."""
    events = np.arange(height * width)
    across, down = events[(events + 1) % width > 0], events[:-width]
    return np.append(across, down), np.append(across + 1, down + width)


def returns(n, days):
    i, s = np.arange(1, n + 1), np.arange(1, days + 1)[:, None]
    return 0.01 * i + 0.03 * i * np.sin(s * (1 + 0.37 * i))


def adder(groups, count=None):
    """The matrix that adds each entry of a vector into its group."""
    shape = (groups.max() + 1 if count is None else count, len(groups))
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=shape)
