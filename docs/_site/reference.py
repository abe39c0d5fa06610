"""Write `docs/api.md` from the docstrings of the public interface: `python docs/_site/reference.py`."""

import inspect
import re
import textwrap
from pathlib import Path

import rocc
from rocc.api.checks import Verdicts
from rocc.api.comparison import Comparison
from rocc.api.model import LoadedModel
from rocc.api.reports import Report, Verification
from rocc.api.result import Result
from rocc.api.simulation import Simulation
from rocc.api.sweeps import Sweep
from rocc.api.validation import Validation

PAGE = Path(__file__).parents[1] / "api.md"
OPENING = """# Python reference

<!-- Written from the docstrings by docs/_site/reference.py. -->

This is the whole public interface, and `help()` shows the same text. Everything else in the package may change.
[Using rocc from Python](python.md) introduces it. The examples start with `import rocc`, in a clone.
"""
FUNCTIONS = "load loads sweep validate check test import_model available_solvers deviations"
CLASSES = {  # each with its title, the name of an instance, and its public members
    LoadedModel: ("A model", "model", "solve compare explain write compile"),
    Result: ("A result", "result", "bracket shadow_prices frame text to_dict save verify diagnose simulate"),
    Report: ("Every report", "report", "to_dict"),
    Simulation: ("A simulation", "trial", "frame plot"),
    Sweep: ("A sweep", "sweep", "frame plot save"),
    Validation: ("A validation", "validation", "frame plot save"),
    Comparison: ("A comparison", "comparison", "frame"),
    Verification: ("A verification", "verification", "ok frame"),
    Verdicts: ("The verdicts of a test", "verdicts", "frame save"),
}


def markdown(thing):
    """Turn a docstring's sections into Markdown."""

    def section(found):
        title, body = found[1], textwrap.dedent(found[2]).strip()
        if title == "Example":
            return f"{body}\n\n"
        body = re.sub(r"\n +", " ", body)
        if title == "Returns":
            return f"It returns {body[0].lower()}{body[1:]}\n\n"
        heading = {"Args": "Parameter", "Attributes": "Attribute", "Raises": "Error"}[title]
        return f"| {heading} | Meaning |\n|---|---|\n" + re.sub(r"(?m)^(\S+): (.*)", r"| `\1` | \2 |", body) + "\n\n"

    pattern = r"(?m)^(Args|Attributes|Returns|Raises|Example):\n((?:    .*\n|\n)+)"
    return re.sub(pattern, section, inspect.getdoc(thing) + "\n").strip()


def entry(name, thing):
    """Return the heading, the call and the docstring of a function or a property."""
    if isinstance(thing, property):
        return f"### {name}\n\n{markdown(thing)}\n"
    own = [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
    call = inspect.Signature([each.replace(annotation=each.empty) for each in own])
    return f"### {name}\n\n`{name}{call}`\n\n{markdown(thing)}\n"


def text():
    parts = [OPENING, "## Functions\n", *(entry(f"rocc.{name}", getattr(rocc, name)) for name in FUNCTIONS.split())]
    for kind, (title, instance, members) in CLASSES.items():
        parts.append(f"## {title}\n\n{markdown(kind)}\n")
        parts += [entry(f"{instance}.{name}", getattr(kind, name)) for name in members.split()]
    parts.append("## Errors\n")
    parts += [
        f"### rocc.{kind.__name__}\n\n{markdown(kind)}\n" for kind in (rocc.Error, rocc.ModelError, rocc.SolverError)
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
