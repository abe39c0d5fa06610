"""Linear programs for the reference, on HiGHS's simplex method."""

import highspy
import numpy as np
from scipy import sparse


class Infeasible(ArithmeticError):
    pass


class LinearProgram:
    """Any other end than an optimum is an `ArithmeticError`, on which the reference abstains."""

    def __init__(self):
        self.highs, self.width = highspy.Highs(), 0
        options = {"output_flag": False, "small_matrix_value": 1e-12, "time_limit": 10.0, "mip_rel_gap": 1e-9}
        options |= {f"{kind}_feasibility_tolerance": 1e-10 for kind in ("primal", "dual")} | {
            "mip_feasibility_tolerance": 1e-8
        }
        for name, setting in options.items():
            self.highs.setOptionValue(name, setting)

    def columns(self, count, low=-np.inf, high=np.inf, integer=False):
        self.highs.addVars(count, np.full(count, float(low)), np.full(count, float(high)))
        self.width += count
        own = np.arange(self.width - count, self.width)
        if integer:
            self.highs.changeColsIntegrality(count, own, np.ones(count, np.uint8))
        return own

    def row(self, columns, values, low, high):
        self.rows(sparse.csr_array((values, (0 * columns, columns)), shape=(1, self.width)), [low], [high])

    def rows(self, matrix, low, high):
        matrix = sparse.csr_array(matrix)
        matrix.eliminate_zeros()
        ends = np.array(low, float), np.array(high, float)
        status = self.highs.addRows(len(low), *ends, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        if status == highspy.HighsStatus.kError:
            raise ArithmeticError("a coefficient is too large")

    def minimise(self, columns, costs):
        self.highs.changeColsCost(self.width, np.arange(self.width), np.bincount(columns, costs, self.width))
        self.highs.run()
        status = self.highs.getModelStatus().name
        if status != "kOptimal":
            raise (Infeasible if status == "kInfeasible" else ArithmeticError)(status)
        return np.array(self.highs.getSolution().col_value)
