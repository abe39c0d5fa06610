"""Search over the first stage's integers. For each choice of them, a descent finds the best that goes with it.

A tree over the relaxed master comes first, as its nodes start warm and it takes new cuts as they come. Where that
grows large, the integer solver's own cuts and presolve are worth solving the master afresh for each choice.
"""

from __future__ import annotations

import heapq
from itertools import count

import numpy as np

from rocc.algorithms.benders.l_shaped import LShaped
from rocc.algorithms.benders.trust_region import Box
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.errors import NumericalFailure, OutOfTime

_MOST_NODES = 3000


class BranchAndCut:
    """Branch and Benders cut.

    It goes on from a search that has solved the relaxation, and updates that one's bounds.
    """

    def __init__(self, search: LShaped) -> None:
        self.search, self.master, self.integer = search, search.master, search.integer
        self.wanted, self.tried = max(search.clock.settings.gap or 0, tolerances.INTEGER_GAP), set[bytes]()

    def run(self) -> None:
        """Search the integers: in a tree over the master, and if that grows large, with the integer solver."""
        self.master.keep_tight()
        if not (self.master.solver and self._by_tree()):
            self._by_solver()

    @property
    def _is_closed(self) -> bool:
        """Whether the incumbent is within the gap that is wanted."""
        return self.search.best.is_feasible and self.search.bounds.gap <= self.wanted

    def _tries(self, point: Floats) -> bool:
        """Descend with the integers of this point. Returns False if they were tried before."""
        x, free = point[: len(self.integer)].copy(), self.search.everywhere
        x[self.integer] = np.rint(x[self.integer]) + 0.0
        if (key := x[self.integer].tobytes()) in self.tried:
            return False
        self.tried.add(key)
        self.search.descend(x, Box(np.where(self.integer, x, free.lower), np.where(self.integer, x, free.upper)))
        self.master.keep_tight()
        return True

    def _by_tree(self) -> bool:
        """Branch and bound, least bound first. Returns whether that settled it."""
        search, order = self.search, count()
        nodes = [(search.bounds.lower, next(order), search.everywhere)]
        for _ in range(_MOST_NODES):
            search.bounds.raise_to(min(nodes[0][0] if nodes else np.inf, search.best.value))
            if self._is_closed or not nodes:
                return search.best.is_feasible  # that no point exists is left to the checked solver
            if search.clock.expired:
                raise OutOfTime
            bound, _, box = heapq.heappop(nodes)
            found = self.master.propose(*box)
            if found.status == "infeasible" or (bound := max(bound, found.value)) >= search.best.value:
                continue
            if found.status != "optimal":
                return False
            x = found.point[: len(self.integer)]
            off = np.abs(x - np.rint(x)) * self.integer
            if off.max() > tolerances.ACTIVE_CUT:
                is_split = np.arange(len(x)) == off.argmax()
                below, above = np.where(is_split, np.floor(x), box.upper), np.where(is_split, np.ceil(x), box.lower)
                heapq.heappush(nodes, (bound, next(order), Box(box.lower, below)))
                heapq.heappush(nodes, (bound, next(order), Box(above, box.upper)))
            elif self._tries(x):
                heapq.heappush(nodes, (bound, next(order), box))
            elif search.best.value - bound > tolerances.INTEGER_GAP * search.best.size:
                return False
        return False

    def _by_solver(self) -> None:
        """Solve the integer master afresh for each choice of integers, until the gap closes."""
        search = self.search
        while True:
            found = self.master.checked(program := self.master.program())
            if found.status == "limit":
                raise OutOfTime
            if found.status == "infeasible" and not search.best.is_feasible:
                return
            if found.status != "optimal" or found.x is None:
                raise NumericalFailure(f"the master ended as {found.status}")
            search.bounds.raise_to(found.bound(program))
            # A choice that was tried has all its cuts, so what is left of the gap is the master's own.
            if self._is_closed or not self._tries(found.x):
                return
