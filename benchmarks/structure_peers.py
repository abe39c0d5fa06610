"""HiGHS and SCIP's Benders decomposition on rocc's extensive form: `structure_peers.py TOOL MODEL SIZES`."""

import json
import sys

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import rocc
from rocc.backend.solvers import highs
from rocc.backend.solvers.base import Settings

BOX = 1e5  # on the first stage, without which SCIP's first master is unbounded


def by_highs(program, algorithm):
    found = highs.solve(program, Settings(options={"solver": algorithm}))
    return found.status, program.objective(found.x)


def by_benders(program):
    """The first stage is the columns that the scenarios share: the longest ones. The rest falls into subproblems."""
    import pyscipopt

    lower, upper, is_bound = program.bounds()
    rest = program.select(~is_bound)
    lengths, rows = np.diff(rest.A.indptr), sparse.csr_array(rest.A)
    is_first = lengths > np.sqrt(lengths.max() * np.median(lengths))
    lower[is_first], upper[is_first] = lower[is_first].clip(-BOX), upper[is_first].clip(None, BOX)
    own = abs(rows[:, np.flatnonzero(~is_first)])
    label = connected_components(sparse.block_array([[None, own], [own.T, None]]), directed=False)[1]
    of_row, of_column = np.where(own.sum(axis=1) > 0, label[: len(rest.b)], -1), np.full(len(lengths), -1)
    of_column[~is_first] = label[len(rest.b) :]

    def model(part):
        scip, mine = pyscipopt.Model(), of_column == part
        scip.hideOutput()
        x = {
            j: scip.addVar(f"x{j}", lb=max(lower[j], -1e20), ub=min(upper[j], 1e20), obj=program.c[j] * mine[j])
            for j in np.flatnonzero(mine | is_first).tolist()
        }
        for i in np.flatnonzero(of_row == part).tolist():
            at = slice(rows.indptr[i], rows.indptr[i + 1])
            terms = pyscipopt.quicksum(a * x[j] for j, a in zip(rows.indices[at].tolist(), rows.data[at], strict=True))
            scip.addCons(terms == rest.b[i] if i < rest.cones.zero else terms <= rest.b[i])
        return scip

    master, parts = model(-1), {part: model(part) for part in np.unique(of_column[~is_first]).tolist()}
    master.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    master.setBoolParam("misc/allowstrongdualreds", False)
    master.setBoolParam("misc/allowweakdualreds", False)
    master.setBoolParam("benders/copybenders", False)
    master.initBendersDefault(parts)
    master.optimize()
    return master.getStatus(), program.sense * (master.getObjVal() + program.constant)


if __name__ == "__main__":
    tool, path, sizes = sys.argv[1:]
    whole = rocc.load(path, **json.loads(sizes)).compile()
    status, objective = by_benders(whole) if tool == "scip-benders" else by_highs(whole, tool.removeprefix("highs-"))
    print(json.dumps({"status": status, "objective": objective}), flush=True)
