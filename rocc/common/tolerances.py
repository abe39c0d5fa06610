"""Every tolerance, each with its reason. A share is of the size that its line names.

Step sizes, and limits on work, are no tolerances: they stand in the algorithm that they tune.
"""

# --- Floating point ---

# Added to a divisor or the argument of a logarithm, so that 0 gives no warning and no NaN.
TINY = 1e-300

# A step this small only keeps a logarithm finite, with room left to multiply it.
LOG_FLOOR = 1e-290

# A few units in the last place: a sum this small beside its terms is their rounding error.
ROUNDING = 1e-15

# A value this small beside its factor's largest is a 0 that came out of one subtraction.
CANCELLED_TO_ZERO = 4e-16

# The same after a few steps, such as an entry of a factored matrix, or a probability that is left over.
ROUNDED_MATRIX = 1e-14

# What rounding leaves of terms that came out of subtractions themselves. A free column, or a penalty, would exploit any
# more.
ROUNDED_TERMS = 1e-13

# What rounding leaves of a long sum, such as that of many probabilities, as a share of its terms.
ROUNDED_SUM = 1e-12

# The same for numbers that went through several such sums or a linear solve.
ROUNDED_FORMULA = 1e-11

# Keeps a uniform draw below 1 after a factor's number has been added to it.
BELOW_ONE = 1e-10

# --- Reading a model ---

# Two numbers of a model that differ by less than this share are one: nobody types nine digits to tell them apart.
FACTS_AGREE = 1e-9

# A bound or a datum this near to an integer is that integer.
NEAR_INTEGER = 1e-9

# A moment, a weight or an expected value is often typed with six or seven digits, and may be off by this share.
TYPED_DIGITS = 1e-6

# A matrix with a unit diagonal is refused from this eigenvalue on. A smaller one comes from rounded entries.
NEGATIVE_EIGENVALUE = 1e-8

# Solvers leave out a coefficient of this size or less, and none can be told to keep a smaller one.
SOLVERS_DROP = 1e-12

# --- Sets and distributions ---

# A factor counts for at least this share of its largest value, so that one near 0 still has room in a relation.
NEAR_ZERO_FACTOR = 1e-6

# An outcome that a solver found may miss a relation by this share of its terms.
IN_SET = 1e-6

# The same for the choice of a scenario's rule. It is tighter than `SCENARIOS_APART`, so that the choice is unique.
IN_SCENARIO = 1e-7

# Ranges of scenarios that are closer than this share of their size count as touching.
SCENARIOS_APART = 1e-6

# Less room than this, in natural units, is within a solver's error, and shows no interior.
THIN_SET = 1e-7

# A computed vertex may miss a relation by this share of its range.
ON_FACET = 1e-9

# A certificate that no distribution fits must beat the solver's error by this much, in standardised factors.
CONTRADICTED = 1e-6

# A distribution behind a bound may miss a fact by this share of its terms, as its weights come from a solver.
FACT_HOLDS = 1e-6

# The same where the fact was set aside in the solve, so that nothing pushed the weights towards it.
GENERAL_FACT_HOLDS = 1e-7

# Weights that are read off a dual may miss a moment constraint by this share: duals are less exact than points.
WEIGHTS_FIT = 1e-5

# A smaller weight is an interior-point method's noise, and its outcome means nothing.
NO_WEIGHT = 1e-9

# A weight that rounding can hide, and that an exponential could still make count.
FAINTEST_WEIGHT = 1e-13

# A law given to `simulate` may miss a fact by this share without a warning, as its parameters are typed roughly.
OTHER_LAW_FITS = 1e-4

# --- Solvers, and the check of their answers ---

# For a first solve that only shows where the solution lies.
SOLVER_ROUGH = 1e-3

# What solvers are asked for: three digits more than the check, as their own measure is more lenient.
SOLVER_PRECISE = 1e-9

# What they are asked for after a miss. Below this, double precision gives no more.
SOLVER_TIGHT = 1e-11

# The residuals at which a first-order method's points pass the check.
FIRST_ORDER = 5e-9

# The largest violation of a row or a cone that a solution may have, as a share of its size.
FEASIBLE = 1e-6

# The largest error of an objective, as a share of its size. A proven gap up to this is `exact`.
ACCURATE = 1e-6

# The relative gap at which an integer program counts as solved, unless another is asked for.
INTEGER_GAP = 1e-6

# `FEASIBLE` for a row of integers alone, which only the search for its worst outcome blurs.
COUNTED_ROW = 1e-8

# Terms that cancel no better than this do not cancel at all: the solver did not see that cost or that column.
UNPRICED = 1e-3

# A ray may leave a cone by this share of the cone's own terms.
RAY_IN_CONE = 1e-6

# The square of the slack that an equality counts as having when a point is polished.
RIGID = 1e-18

# A relaxed point this near to integers is worth rounding and solving again.
WORTH_ROUNDING = 1e-4

# Two results of solves that differ by less than this share are one number, and a smaller value is 0.
SOLVER_NOISE = 1e-7

# An objective below this share of its natural size is 0, and may be off by as much.
NEAR_ZERO_OBJECTIVE = 1e-3

# --- Stage problems, in natural units ---

# How far a basic value, or a master's point, may pass a bound or a cut.
BASIC_FEASIBLE = 1e-10

# The same for a second stage. It is looser than the master's, so that a point on a feasibility cut is let through.
STAGE_FEASIBLE = 1e-8

# The same at a plan from an interior-point method, which meets its rows less exactly than a vertex does.
STAGE_AT_PLAN = 1e-7

# An outcome whose least violation is no more than this is feasible for all of those.
STAGE_UNBROKEN = 1e-9

# The least entry to pivot on, as a share of the largest in its row.
LEAST_PIVOT = 1e-9

# Reduced costs may take the wrong sign by this much, to allow a larger pivot.
TIED_COSTS = 1e-11

# A reduced cost this small, in itself or beside its terms, is 0.
ZERO_REDUCED_COST = 1e-8

# --- Passes ---

# A weight or an effect this small beside the largest is what a linear solve left of 0.
NO_EFFECT = 1e-10

# The cost of moving at all, beside prices scaled to 1: of equally cheap deflections, the shortest wins.
TIE_BREAK = 1e-6

# --- Benders decomposition ---

# A cut with less slack is active, and a value this near to an integer is integral.
ACTIVE_CUT = 1e-7

# The relative gap at which the search ends. It is far below `ACCURATE`, as the last cuts are cheap.
BENDERS_CLOSED = 1e-9

# The least gain that the master can tell from 0, in natural units.
MASTER_RESOLVES = 2e-9

# The cost along a ray must fall by this share of its terms, ten times what the check allows.
RAY_FALLS = 1e-5

# An objective with no terms at all is judged against this, in natural units.
NO_OBJECTIVE = 1e-11

# --- Brackets ---

# By this share the two sides may cross from the errors of two solves and an audit alone.
SIDES_CROSS = 2e-5

# A side below this share of the objective's terms, and below `SOLVER_NOISE` itself, is 0.
ZERO_SIDE = 1e-8

# The least margin of a bound from draws, as a share of the cost: batches that agree do not make it exact.
LEAST_MARGIN = 1e-4

# A violation, in natural units, from which an outcome clearly breaks a plan. It equals `FEASIBLE`.
OUTCOME_BREAKS = 1e-6

# A proof must show violations below this, which leaves the other half for its own gap.
NO_OUTCOME_BREAKS = 5e-7

# The same for a row without recourse, as a share of its size: that needs no solve.
ROW_HOLDS = 1e-7

# A step of a local search that gains less than this share is the last.
CLIMB_GAIN = 1e-9

# A cost that rises along a ray by less than this share of the largest cost is flat.
FLAT_RAY = 1e-9

# A gap up to this is not worth a word in a report.
GAP_UNSAID = 1e-5

# --- S-MOS ---

# Bisection takes a criterion below this for 0: its programs grow flat, and integer solvers stall.
SMOS_FAINT = 2e-5

# A round that gains less than this is the last: that is twice the error of a solve.
SMOS_SETTLED = 2e-6

# The same while the starts are still being compared.
SMOS_ROUGH = 1e-4

# A round that loses no more than this is as good as the last.
SMOS_NO_LOSS = 1e-8

# --- The audit ---

# By this share a row, a chance or an objective may be off: ten times what a solve allows itself.
AUDIT_OFF = 1e-5

# The outcomes behind a bound may miss a fact by this share, as those of next to no weight are left out.
AUDIT_FITS = 1e-4

# A loss below this share of its size is a solver's error, and shows no miss.
AUDIT_NOISE = 1e-6

# A solver's outcomes are moved this share of the way to their middle, to bring them inside the set.
AUDIT_MARGIN = 1e-7

# A rule that responds to a factor by less than this share of its size does not observe it.
NO_RESPONSE = 1e-9


# --- Many stages, in natural units ---

# A functional of the past that lies this near to the span of others, beside its largest term, needs no state.
SAME_STATE = 1e-10

# States that agree to this are one point. A penalty would make much of any more.
SAME_POINT = 1e-11

# A basic variable or a cut may be off by this. The next stage then forgives `STAGE_AT_PLAN`, which is far more.
CUT_FEASIBLE = 1e-9

# Each cost is raised by about this share of the least cost, so that one optimum wins however the simplex gets there.
COST_PERTURBATION = 1e-8

# A cut from a far state is lowered by this share of its terms, so that it is valid near by despite its rounding.
CUT_ROUNDING = 1e-10

# A basis whose rows are off by more than this share has drifted, and starts no other solve.
FRESH_BASIS = 1e-11

# The probability past each end of an endless law that a grid leaves out, and the mean distance beyond it, as a share
# of the law's spread, up to which that is below every other tolerance.
FAR_TAIL, LOST_TAIL = 1e-10, 1e-7


# Three thirds that are typed as 0.333 still count as probabilities that add up to 1.
TYPED_WEIGHTS = 1.5e-3
