"""Random linear programs, and the files that other tools write of them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

INF = np.inf
# A column's bounds, and whether it is continuous, integer or declared binary.
COLUMNS = [(0, INF, "C"), (0, 4.5, "C"), (-2.5, INF, "C"), (0.5, 0.5, "C"), (-INF, INF, "C"), (-INF, 3, "C")]
COLUMNS += [(-INF, -2, "C"), (-6, -1.5, "C"), (-INF, 0, "C"), (0, 0, "C"), (0, 1, "B"), (0, 0, "B"), (1, 1, "B")]
COLUMNS += [(0, 3, "B"), (-3, 5, "I"), (0, INF, "I"), (-INF, INF, "I"), (2, INF, "I"), (-INF, -1, "I"), (0, 1, "I")]
NAMES = ["x{}", "ship[{},a]", "make[2025-01-0{}]", "flow(a,{})", "ship_San-Diego{}", "a_very_long_name.of#{}", "e{}"]


class Program(NamedTuple):
    matrix: np.ndarray
    limits: list  # of each row
    columns: list
    cost: np.ndarray
    constant: float
    maximises: bool
    row_names: list
    names: list

    def optimum(self):
        lower, upper, kinds = zip(*self.bounded(), strict=True)
        sense, rows = -1 if self.maximises else 1, LinearConstraint(self.matrix, *np.array(self.limits).T)
        whole = [kind != "C" for kind in kinds]
        found = milp(sense * self.cost, constraints=rows, bounds=Bounds(lower, upper), integrality=whole, options={"mip_rel_gap": 0})  # fmt: skip
        return sense * found.fun + self.constant

    def bounded(self):
        """The columns, with no binary above 1."""
        return [(lower, min(upper, 1) if kind == "B" else upper, kind) for lower, upper, kind in self.columns]

    def rows(self, variables, add=sum):
        for name, values, limits in zip(self.row_names, self.matrix.tolist(), self.limits, strict=True):
            yield name, add(value * x for value, x in zip(values, variables, strict=True) if value), *limits

    def objective(self, variables, add=sum):
        return add(value * x for value, x in zip(self.cost.tolist(), variables, strict=True)) + self.constant


def program(seed):
    """It is feasible, and a ranged row for each column keeps it bounded."""
    rng = np.random.default_rng(seed)
    columns = [COLUMNS[at] for at in rng.permutation(len(COLUMNS))[:7]]
    point = np.array([np.clip(1, lower, upper) for lower, upper, _ in columns])
    matrix = rng.integers(-12, 13, (4, 7)) / 4 * (rng.random((4, 7)) < 0.7)
    matrix[:, 0] += matrix[:, 0] == 0
    level = (matrix @ point).tolist()
    limits = [(-INF, level[0] + 2), (level[1] - 2, INF), (level[2], level[2]), (level[3] - 3, level[3] + 2)]
    names = [NAMES[rng.integers(len(NAMES)) if seed % 3 else 0].format(at + 1) for at in range(18)]
    cost, constant = rng.integers(-9, 10, 7) / 2, float(rng.integers(-2, 3) * 3.5)
    rows = ["r" + name for name in names[7:]]
    return Program(np.vstack([matrix, np.eye(7)]), limits + [(-9.0, 9.0)] * 7, columns, cost, constant, bool(rng.integers(2)), rows, names[:7])  # fmt: skip


def _finite(value):
    return None if abs(value) == INF else value


def _one_sided(name, terms, lower, upper):
    if lower == upper:
        yield name, terms == lower
    if -INF < lower < upper:
        yield name + "_l", terms >= lower
    if lower < upper < INF:
        yield name + "_u", terms <= upper


def _minimised(p):
    """For a file that cannot state its sense."""
    return p._replace(maximises=False)


def gurobi(p, path):
    gp = pytest.importorskip("gurobipy")
    try:
        env = gp.Env(params={"OutputFlag": 0})
    except gp.GurobiError as error:
        pytest.skip(str(error))
    with env, gp.Model(env=env) as model:
        xs = [model.addVar(*each[:2], vtype=each[2], name=name) for name, each in zip(p.names, p.columns, strict=True)]
        for name, terms, lower, upper in p.rows(xs, gp.quicksum):
            if -INF < lower < upper < INF:
                model.addRange(terms, lower, upper, name)
            else:
                ((_, row),) = _one_sided(name, terms, lower, upper)
                model.addConstr(row, name).Lazy = int(upper == INF)
        model.setObjective(p.objective(xs, gp.quicksum), -1 if p.maximises else 1)
        model.write(path)
    return p


def cplex(p, path):
    model = pytest.importorskip("cplex").Cplex()
    p = p if path.endswith(".lp") else _minimised(p)
    for silence in (model.set_log_stream, model.set_warning_stream, model.set_results_stream):
        silence(None)
    lower, upper, kinds = zip(*p.columns, strict=True)
    model.variables.add(p.cost.tolist(), np.clip(lower, -1e20, 1e20).tolist(), np.clip(upper, -1e20, 1e20).tolist(), "".join(kinds), p.names)  # fmt: skip
    for name, values, (low, high) in zip(p.row_names, p.matrix, p.limits, strict=True):
        terms = [[np.flatnonzero(values).tolist(), values[values != 0].tolist()]]
        sense = "E" if low == high else "L" if low == -INF else "G" if high == INF else "R"
        if sense == "G":
            model.linear_constraints.advanced.add_lazy_constraints(terms, sense, [low], [name])
        else:
            model.linear_constraints.add(terms, sense, [high if sense == "L" else low], [high - low if sense == "R" else 0], [name])  # fmt: skip
    model.objective.set_sense(-1 if p.maximises else 1)
    model.objective.set_offset(p.constant)
    model.write(path)
    model.end()
    return p


def glpk(p, path):
    glp = pytest.importorskip("swiglpk")

    def limits(low, high):
        kinds = [[glp.GLP_FR, glp.GLP_UP], [glp.GLP_LO, glp.GLP_DB]]
        return glp.GLP_FX if low == high else kinds[low > -INF][high < INF], _finite(low) or 0, _finite(high) or 0

    p = p if path.endswith(".lp") else _minimised(p)
    glp.glp_term_out(glp.GLP_OFF)
    model = glp.glp_create_prob()
    glp.glp_set_obj_dir(model, glp.GLP_MAX if p.maximises else glp.GLP_MIN)
    glp.glp_set_obj_coef(model, 0, p.constant)
    for name, cost, (low, high, kind) in zip(p.names, p.cost.tolist(), p.bounded(), strict=True):
        at = glp.glp_add_cols(model, 1)
        glp.glp_set_col_name(model, at, name)
        glp.glp_set_col_kind(model, at, glp.GLP_CV if kind == "C" else glp.GLP_IV)
        glp.glp_set_col_bnds(model, at, *limits(low, high))
        glp.glp_set_obj_coef(model, at, cost)
    for name, values, ends in zip(p.row_names, p.matrix.tolist(), p.limits, strict=True):
        at = glp.glp_add_rows(model, 1)
        glp.glp_set_row_name(model, at, name)
        glp.glp_set_row_bnds(model, at, *limits(*ends))
        places, entries = glp.intArray(len(values) + 1), glp.doubleArray(len(values) + 1)
        for place, value in enumerate(values, 1):
            places[place], entries[place] = place, value
        glp.glp_set_mat_row(model, at, len(values), places, entries)
    if path.endswith(".lp"):
        glp.glp_write_lp(model, None, path)
    else:
        glp.glp_write_mps(model, glp.GLP_MPS_DECK if p.cost[0] > 0 else glp.GLP_MPS_FILE, None, path)
    glp.glp_delete_prob(model)
    return p


def cbc(p, path):
    mip = pytest.importorskip("mip")
    p = _minimised(p)._replace(constant=0.0)
    model = mip.Model(solver_name="CBC")
    model.verbose = 0
    xs = [model.add_var(name, low, high, var_type=kind.replace("B", "I")) for name, (low, high, kind) in zip(p.names, p.bounded(), strict=True)]  # fmt: skip
    for name, row in (side for each in p.rows(xs, mip.xsum) for side in _one_sided(*each)):
        model.add_constr(row, name)
    model.objective = p.objective(xs, mip.xsum)
    model.write(path)
    for packed in Path(path).parent.glob(f"{Path(path).name}.mps*"):  # it adds its own endings
        packed.replace(path)
    return p


def highs(p, path):
    import highspy

    model = highspy.Highs()
    model.silent()
    xs = [model.addVariable(low, high, type=highspy.HighsVarType(int(kind != "C")), name=name) for name, (low, high, kind) in zip(p.names, p.bounded(), strict=True)]  # fmt: skip
    for name, terms, lower, upper in p.rows(xs):
        model.addConstr(lower <= terms <= upper, name)
    model.setObjective(p.objective(xs), highspy.ObjSense(-1 if p.maximises else 1))
    model.writeModel(path)
    return p


def scip(p, path):
    pyscipopt = pytest.importorskip("pyscipopt")
    model = pyscipopt.Model()
    model.hideOutput()
    xs = [model.addVar(name, kind, _finite(low), _finite(high)) for name, (low, high, kind) in zip(p.names, p.bounded(), strict=True)]  # fmt: skip
    for name, terms, lower, upper in p.rows(xs):
        model.addCons(pyscipopt.ExprCons(terms, _finite(lower), _finite(upper)), name)
    model.setObjective(p.objective(xs), "maximize" if p.maximises else "minimize")
    model.writeProblem(path, verbose=False)
    return p


def pulp(p, path):
    lp = pytest.importorskip("pulp")
    p = p._replace(constant=0.0)  # it writes none
    model = lp.LpProblem("test", -1 if p.maximises else 1)
    xs = [model.add_variable(name, _finite(low), _finite(high), "Continuous" if kind == "C" else "Integer") for name, (low, high, kind) in zip(p.names, p.bounded(), strict=True)]  # fmt: skip
    for name, row in (side for each in p.rows(xs, lp.lpSum) for side in _one_sided(*each)):
        model += row, name
    model += p.objective(xs, lp.lpSum)
    (model.writeLP if path.endswith(".lp") else model.writeMPS)(path)
    return p


def pyomo(p, path):
    pe = pytest.importorskip("pyomo.environ")
    model, xs = pe.ConcreteModel(), []
    for name, (low, high, kind) in zip(p.names, p.columns, strict=True):
        xs.append(pe.Var(domain={"C": pe.Reals, "I": pe.Integers, "B": pe.Binary}[kind], bounds=(low, high)))
        model.add_component(name, xs[-1])
    for name, terms, lower, upper in p.rows(xs):
        model.add_component(name, pe.Constraint(expr=(_finite(lower), terms, _finite(upper))))
    model.goal = pe.Objective(expr=p.objective(xs), sense=pe.maximize if p.maximises else pe.minimize)
    model.write(path, io_options={"symbolic_solver_labels": True})
    return p


WRITERS = {each.__name__: each for each in (gurobi, cplex, glpk, cbc, highs, scip, pulp, pyomo)}
