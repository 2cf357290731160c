"""A seeded small model with awkward names, and how each of eight tools writes it to a file."""

from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np

STYLES = {
    "plain": "{}{}",
    "hyphens": "{}_2024-0{}",
    "words": "north-{}-{}a",
    "digits": "{1}{0}",
    "years": "202{1}_{0}",
    "brackets": "{}[{},a-b]",
    "parentheses": "{}({},1.5)",
    "exponents": "e{1}{0}",
    "spaces": "{} {}",
    "letters": "größe.{}{}",
}


class Model(NamedTuple):
    """The best of ½xᵀPx + qᵀx + offset subject to lower ≤ Cx ≤ upper and lb ≤ x ≤ ub."""

    variables: list
    rows: list
    P: np.ndarray
    q: np.ndarray
    offset: float
    maximises: bool
    C: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    lb: np.ndarray
    ub: np.ndarray

    def objective(self, x, start=0):
        """As an expression in a library's variables."""
        linear = sum((c * v for c, v in zip(self.q.tolist(), x, strict=True) if c), start)
        squares = (float(self.P[i, j]) / 2 * x[i] * x[j] for i, j in np.argwhere(self.P))
        return sum(squares, linear) + self.offset

    def sums(self, x, start):
        """Each row's name, its sum in a library's variables, and its two sides."""
        for name, row, lower, upper in zip(self.rows, self.C, self.lower, self.upper, strict=True):
            terms = (c * v for c, v in zip(row.tolist(), x, strict=True) if c)
            yield name, sum(terms, start()), float(lower), float(upper)

    def relations(self, x, start):
        """Each row as one or two of a library's constraints, with a name."""
        for name, total, lower, upper in self.sums(x, start):
            if lower == upper:
                yield name, total == upper
                continue
            if upper < np.inf:
                yield name, total <= upper
            if lower > -np.inf:
                yield f"{name}_least", total >= lower

    def columns(self, infinity=np.inf):
        """Each variable's name and bounds. A library may spell ∞ as None."""
        for name, lb, ub in zip(self.variables, self.lb.tolist(), self.ub.tolist(), strict=True):
            yield (
                name,
                lb if lb > -np.inf else infinity and -infinity,
                ub if ub < np.inf else infinity,
            )


def random_model(seed, quadratic):
    """It has an optimum. Its last row has no terms, and its last variable is in no row."""
    rng = np.random.default_rng(seed)
    n, m = 6, 6
    style = list(STYLES.values())[seed % len(STYLES)]
    x = rng.integers(-8, 9, n) / 2
    C = rng.integers(-4, 5, (m, n)) / 2 * (rng.random((m, n)) < 0.7)
    C[-1] = C[:, -1] = 0

    def sides_around(values):
        """With multipliers that make these values optimal."""
        lower = values - rng.choice([0, 0, 1.5, np.inf, np.inf], values.size)
        upper = values + rng.choice([0, 0, 2.5, np.inf, np.inf], values.size)
        multipliers = rng.integers(1, 5, values.size) * (
            1.0 * (upper == values) - (lower == values)
        )
        return lower, upper, multipliers

    lower, upper, w = sides_around(C @ x)
    upper[(upper == np.inf) & (lower == -np.inf)] = 99
    lb, ub, z = sides_around(x)
    root = rng.integers(-2, 3, (2, n)) * (quadratic and seed % 3 > 0)
    P = 1.0 * root.T @ root
    q = -(P @ x + C.T @ w + z)
    offset = float(rng.choice([0, 2.5, -7]))
    maximises = bool(rng.integers(2))
    sign = -1 if maximises else 1
    names = ([style.format(letter, k + 1) for k in range(6)] for letter in "xc")
    model = Model(*names, sign * P, sign * q, offset, maximises, C, lower, upper, lb, ub)
    return model, model.objective(x.tolist())


def with_highs(model, path):
    import highspy

    highs = highspy.Highs()
    highs.silent()
    for cost, (name, lb, ub) in zip(model.q, model.columns(), strict=True):
        highs.addVariable(lb, ub, cost, name=name)
    for place, row in enumerate(model.C):
        columns = np.flatnonzero(row)
        highs.addRow(model.lower[place], model.upper[place], columns.size, columns, row[columns])
        highs.passRowName(place, model.rows[place])
    if model.P.any():
        columns, rows = np.nonzero(np.triu(model.P))
        starts = np.searchsorted(columns, np.arange(model.q.size))
        highs.passHessian(model.q.size, rows.size, 1, starts, rows, model.P[rows, columns])
    highs.changeObjectiveOffset(model.offset)
    if model.maximises:
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.writeModel(str(path))


def with_gurobi(model, path):
    gp = import_module("gurobipy")  # a statement would make every capture in the tests warn of it
    with gp.Env(params={"OutputFlag": 0}) as environment, gp.Model(env=environment) as own:
        x = [own.addVar(lb, ub, name=name) for name, lb, ub in model.columns()]
        rows = [own.addConstr(row, name) for name, row in model.relations(x, gp.LinExpr)]
        rows[0].Lazy = 1
        sense = gp.GRB.MAXIMIZE if model.maximises else gp.GRB.MINIMIZE
        own.setObjective(model.objective(x, gp.LinExpr()), sense)
        own.write(str(path))


def with_pyomo(model, path):
    import pyomo.environ as pyo

    own = pyo.ConcreteModel()
    bounds = {name: (lb, ub) for name, lb, ub in model.columns(None)}
    own.x = pyo.Var(model.variables, bounds=bounds)
    x = list(own.x.values())
    own.rows = pyo.Constraint(model.rows)
    for name, total, lower, upper in model.sums(x, lambda: 0 * x[0]):
        own.rows[name] = lower, total, upper
    own.cost = pyo.Objective(expr=model.objective(x), sense=-1 if model.maximises else 1)
    own.write(str(path), io_options={"symbolic_solver_labels": True})


def with_pulp(model, path):
    import pulp

    own = pulp.LpProblem("plan", pulp.LpMaximize if model.maximises else pulp.LpMinimize)
    x = [own.add_variable(*column) for column in model.columns(None)]
    own += model.objective(x, pulp.lpSum([]))
    for name, row in model.relations(x, lambda: pulp.lpSum([])):
        own += row, name
    (own.writeLP if path.suffix == ".lp" else own.writeMPS)(str(path))


def with_linopy(model, path):
    import linopy

    own = linopy.Model()
    x = [own.add_variables(lb, ub, name=name) for name, lb, ub in model.columns()]
    for name, row in model.relations(x, lambda: 0 * x[0]):
        own.add_constraints(row, name=name)
    objective = model._replace(offset=0).objective(x, 0 * x[0])
    own.add_objective(objective, sense="max" if model.maximises else "min")
    own.to_file(Path(path), explicit_coordinate_names=True, progress=False)


def with_mip(model, path):
    import mip

    own = mip.Model(sense=mip.MAXIMIZE if model.maximises else mip.MINIMIZE, solver_name="CBC")
    own.verbose = 0
    x = [own.add_var(*column) for column in model.columns()]
    for name, row in model.relations(x, mip.LinExpr):
        own.add_constr(row, name)
    own.objective = model.objective(x, mip.LinExpr())
    own.write(str(path))
    for packed in path.parent.glob(f"{path.name}.*"):  # CBC adds a suffix of its own
        packed.rename(path)


def with_ortools(model, path):
    from ortools.linear_solver import pywraplp

    own = pywraplp.Solver.CreateSolver("GLOP")
    x = [own.NumVar(lb, ub, name) for name, lb, ub in model.columns()]
    for name, row, lower, upper in zip(model.rows, model.C, model.lower, model.upper, strict=True):
        constraint = own.Constraint(lower, upper, name)
        for column in np.flatnonzero(row):
            constraint.SetCoefficient(x[column], row[column])
    (own.Maximize if model.maximises else own.Minimize)(model.objective(x))
    is_lp = path.suffix == ".lp"
    text = own.ExportModelAsLpFormat(False) if is_lp else own.ExportModelAsMpsFormat(False, False)
    path.write_text(text, "utf-8")


def with_scip(model, path):
    import pyscipopt

    own = pyscipopt.Model()
    own.hideOutput()
    x = [own.addVar(name, lb=lb, ub=ub) for name, lb, ub in model.columns(None)]
    for name, total, lower, upper in model.sums(x, pyscipopt.Expr):
        sides = (side if np.isfinite(side) else None for side in (lower, upper))
        own.addCons(pyscipopt.ExprCons(total, *sides), name)
    sense = "maximize" if model.maximises else "minimize"
    own.setObjective(model.objective(x, pyscipopt.Expr()), sense)
    own.writeProblem(str(path), verbose=False)


class Writer(NamedTuple):
    module: str
    write: object
    quadratic: bool = False


WRITERS = {
    "highs": Writer("highspy", with_highs, quadratic=True),
    "gurobi": Writer("gurobipy", with_gurobi, quadratic=True),
    "pyomo": Writer("pyomo", with_pyomo, quadratic=True),
    "pulp": Writer("pulp", with_pulp),
    "linopy": Writer("linopy", with_linopy, quadratic=True),
    "mip": Writer("mip", with_mip),
    "ortools": Writer("ortools", with_ortools),
    "scip": Writer("pyscipopt", with_scip),
}
