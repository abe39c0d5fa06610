"""The interface of an algorithm.

An algorithm says what it accepts, and why not. There are two kinds:

- A `Method` solves a model. Set `name`, and write `refusal` and `solve`. The first method that accepts a model, and
  `is_wanted`, gets it. Its answer is audited like any other, and its trace must note each step that is only `safe`.
- A `Refinement`, in `bracketing.refinement`, narrows the bracket under `tighten`. Set `name`, and write `refusal` and
  `refine`, which offers plans and bounds to a tracker.

Register an instance of either in `registry`. One that finds out only on the way that it cannot take a model raises
`NotApplicable`, and the next is tried. It gets further programs by rewriting the model (see `rewrites`) and passing it
to `registry.solve`, so it works with every lowering and back end.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import ClassVar

from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.conic.program import Program
from rocc.model.ir.trace import Trace


class Role(Enum):
    """When an algorithm is asked."""

    SOLVE = auto()
    TIGHTEN = auto()


class Algorithm(ABC):
    """A way to a plan or a bound."""

    role: ClassVar[Role]
    name: str  # for people

    @abstractmethod
    def refusal(self, task: Task) -> str | None:
        """Say why it cannot take this model; None if it can."""


class Method(Algorithm):
    """An algorithm that solves a model."""

    role = Role.SOLVE

    @abstractmethod
    def solve(self, task: Task, session: Session) -> Answer:
        """Solve a model that it accepts."""

    def is_wanted(self, task: Task, session: Session) -> bool:
        """Return whether the options and the settings call for it. This is asked before `refusal`."""
        return True

    def program(self, task: Task) -> Program:
        """Return the one program that stands for the model, in `explain` and in the size of a result."""
        return task.compiled.presolved.program

    def exported(self, task: Task, session: Session) -> Program:
        """Return the program to hand to another solver."""
        return self.program(task)

    def steps(self, task: Task) -> Trace:
        """Return the steps that make the program, and those that solving it takes."""
        return task.compiled.steps()


class Decomposition(Method):
    """A method that reaches the optimum of the deterministic equivalent without building it.

    `option method` asks for one or rules them out. `explain` and `compile` show the program in one piece.
    """

    def is_wanted(self, task: Task, session: Session) -> bool:
        options, settings = task.model.options, session.settings
        if task.model.attained or options.method == "whole":
            return False
        is_for_one_solver = settings.solver != "auto" or bool(settings.options) or settings.prefer is not None
        return options.method == "decomposed" or (not is_for_one_solver and self.may_pay(task))

    @abstractmethod
    def may_pay(self, task: Task) -> bool:
        """Return whether the model is large enough that decomposing it may save time."""
