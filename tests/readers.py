"""Read written files back with other people's readers."""

import re
import subprocess

import highspy
import mosek
import numpy as np
import pyscipopt
from scipy import sparse

from rocc.backend.conic.program import Cones, Program
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Settings


def by_highs(path):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", 1e-7)
    assert solver.readModel(str(path)) == highspy.HighsStatus.kOk
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getObjectiveValue(), dict(zip(solver.getLp().col_names_, solver.getSolution().col_value, strict=True))


def by_scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParam("limits/gap", 1e-5)
    model.setParam("limits/time", 60)
    model.optimize()
    assert model.getStatus() in ("optimal", "gaplimit")
    return model.getObjVal(), {variable.name: model.getVal(variable) for variable in model.getVars()}


def by_glpk(path):
    report = path.with_suffix(".txt")
    subprocess.run(["glpsol", "--freemps", path, "-o", report], check=True, capture_output=True)
    return float(re.search(r"OPTIMAL\nObjective: +obj = (\S+)", report.read_text())[1])


def by_cbc(path):
    report = path.with_suffix(".txt")
    log = subprocess.run(["cbc", path, "solve", "solution", report], check=True, capture_output=True).stdout
    assert b"read with 0 errors" in log
    return float(re.match(r"Optimal - objective value (\S+)", report.read_text())[1])


def by_mosek(path):
    """MOSEK reads the file; with no licence, the task that it holds is solved by the open solvers."""
    with mosek.Task() as task:
        task.readdata(str(path))
        program = from_task(task)
    found = driver.solve(program, Settings())
    assert found.status == "optimal"
    return program.objective(found.x)


def from_task(task):
    """The task as a program, by MOSEK's documented conventions."""
    size, count, sense = task.getnumvar(), task.getnumcon(), 1 if task.getobjsense() == mosek.objsense.minimize else -1
    row, column, value = task.getatrip()
    linear = sparse.vstack(
        [sparse.csr_array((value, (row, column)), shape=(count, size)), sparse.eye_array(size)]
    ).tocsr()
    keys, lower, upper = (
        np.concatenate(pair)
        for pair in zip(task.getconboundslice(0, count), task.getvarboundslice(0, size), strict=True)
    )
    key = mosek.boundkey
    fixed, low, high = (
        np.flatnonzero(np.isin(keys, kinds)) for kinds in ([key.fx], [key.lo, key.ra], [key.up, key.ra])
    )
    blocks = {
        "zero": [(linear[fixed], -lower[fixed])],
        "plus": [(linear[low], -lower[low]), (-linear[high], upper[high])],
    }
    blocks |= {"quad": [], "exp": [], "psd": []}
    row, column, value = task.getafeftrip()
    affine, constants = (
        sparse.csr_array((value, (row, column)), shape=(task.getnumafe(), size)),
        np.array(task.getafegslice(0, task.getnumafe())),
    )
    kinds, orders = mosek.domaintype, []
    for cone in range(task.getnumacc()):
        rows, kind = np.array(task.getaccafeidxlist(cone)), task.getdomaintype(task.getaccdomain(cone))
        shift = np.array(task.getaccb(cone))
        name = {
            kinds.rzero: "zero",
            kinds.rplus: "plus",
            kinds.quadratic_cone: "quad",
            kinds.primal_exp_cone: "exp",
            kinds.svec_psd_cone: "psd",
        }[kind]
        order = np.arange(len(rows))[:: -1 if name == "exp" else 1]
        if name == "psd":
            orders.append(int(np.sqrt(2 * len(rows))))
            place = np.zeros((orders[-1],) * 2, int)
            place[np.triu_indices(orders[-1])] = order  # the lower triangle by columns
            order = place.T[np.tril_indices(orders[-1])]
        blocks[name].append((affine[rows[order]], (constants[rows] - shift)[order]))
    identity = sparse.eye_array(size, format="csr")
    for cone in range(task.getnumcone()):
        kind, _, _, members = task.getcone(cone)
        name = {mosek.conetype.quad: "quad", mosek.conetype.pexp: "exp"}[kind]
        blocks[name].append((identity[np.array(members)[:: -1 if name == "exp" else 1]], np.zeros(len(members))))
    assert task.getnumbarvar() == 0
    parts = [part for group in blocks.values() for part in group]
    zero, plus = (sum(len(b) for _, b in blocks[name]) for name in ("zero", "plus"))
    cones = Cones(
        zero, plus, np.array([len(b) for _, b in blocks["quad"]], int), len(blocks["exp"]), np.array(orders, int)
    )
    b = np.concatenate([b for _, b in parts]).astype(float)
    integer = np.array([kind == mosek.variabletype.type_int for kind in task.getvartypelist(range(size))], bool)
    matrix = sparse.csc_array(-sparse.vstack([a for a, _ in parts]))
    matrix.sort_indices()
    c = sense * np.array(task.getc())
    return Program(
        matrix,
        b,
        c,
        cones,
        integer,
        np.full(len(b), -1),
        np.full(size, -1),
        constant=sense * task.getcfix(),
        sense=sense,
    )
