"""The laws that can follow `~` in a model."""

from __future__ import annotations

from rocc.model.laws.base import UnivariateLaw
from rocc.model.laws.continuous import Beta, Exponential, Gamma, Lognormal, Normal, Triangular, Uniform, Weibull
from rocc.model.laws.discrete import Binomial, Discrete, Poisson
from rocc.model.laws.heavy_tailed import Pareto, Student

LAWS: dict[str, type[UnivariateLaw]] = {}


def register(law: type[UnivariateLaw]) -> None:
    """Add a law to the language, under its `name`."""
    LAWS[law.name] = law


for _law in (
    Normal,
    Uniform,
    Poisson,
    Exponential,
    Discrete,
    Lognormal,
    Triangular,
    Gamma,
    Weibull,
    Beta,
    Binomial,
    Pareto,
    Student,
):
    register(_law)
