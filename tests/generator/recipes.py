"""The features of a model. Each is drawn on its own, so that every pair of them meets."""

import zlib

import numpy as np

SOURCES = (
    "interval",
    "mean",
    "mean range",
    "std",
    "endless std",
    "exact std",
    "std and mean range",
    "mad",
    "partial moment",
    "confidence",
    "symmetric",
    "unimodal",
    "deviations",
    "integer",
    "integer mean",
    "discrete",
    "rare",
    "binomial",
    "poisson",
    "uniform",
    "normal",
    "lognormal",
    "exponential",
    "scenarios",
    "events",
    "events with overall mean",
)

# The first choice of each feature is the plainest, and shrinking moves toward it. A repeated choice is likelier.
FEATURES = {
    "first": (*SOURCES, *["scenarios"] * 5, "endless std", "mean"),
    "second": (*["none"] * 12, *SOURCES, *["scenarios"] * 3, *["same"] * 8),
    "tie": (
        "none",
        "none",
        "budget",
        "ellipse",
        "shares",
        "independent",
        "uncorrelated",
        "mean of sum",
        "two blocks",
        "correlated",
    ),
    "tails": ("light", "light", "heavy", "no variance"),
    "ball": ("none", "none", "wasserstein 1", "wasserstein 2", "wasserstein inf", "kl", "reweight 1", "reweight inf"),
    "load": ("sum", "mix", "difference"),
    "function": ("shortage", "none", "none", "abs", "pieces", "maxima", "sales", "square", "norm", "exp", "product"),
    "recourse": (*["none"] * 4, "cover", "dispatch", "sales", "balance", "stages", "lots", "yield"),
    "measure": (
        *["E"] * 4,
        "worst",
        "worst",
        "CVaR",
        "mix",
        "EVaR",
        "CARA",
        "kappa 0",
        "floor",
        "E and worst",
        "nested",
    ),
    "constraint": (*["none"] * 4, "robust", "maxima", "named set", "E", "CVaR", "twins", "concave", "too tight"),
    "chance": (*["none"] * 7, "single", "joint", "exact", "tiny", "on a decision"),
    "integer": (False, False, False, False, True),
    "objective": (*["minimize"] * 7, *["maximize"] * 4, "two", "P", "SMOS"),
    "penalty": (*[1] * 8, 1e2, 1e4, 1e6, 1e9),
    "idle": (
        *["none"] * 8,
        "var 1e9",
        "var 1e20",
        "recourse 1e9",
        "recourse 1e20",
        "row 1e12",
        "row 1e20",
        "support 1e20",
    ),
    "unit": (10, 10, 1, 100, 0.01, 1e4),
    "rule": (
        "auto",
        "auto",
        "auto",
        "linear",
        "deflected",
        "multideflected",
        "scenario",
        "scenario + linear",
        "optimal",
    ),
    "option": (*["none"] * 6, "decomposed", "no presolve", "mgf", "sdp", "clarabel", "second order"),
    "mode": (*["plain"] * 4, "bracket", "bracket", "tighten", "samples", "plan"),
    "change": (*["none"] * 8, "implied fact", "idle bound", "units", "order", "repeated scenario", "max for min"),
}


def stream(seed, name):
    """Random numbers for one part of a model, which do not change when another part does."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def recipe(seed):
    return {"seed": seed} | {name: each[stream(seed, name).integers(len(each))] for name, each in FEATURES.items()}


def plainer(given):
    """Each recipe that differs from this one by the plainest choice of one feature."""
    return [given | {name: each[0]} for name, each in FEATURES.items() if given[name] != each[0]]
