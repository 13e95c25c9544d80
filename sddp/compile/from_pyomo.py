"""Build one stage in Pyomo and read it into a `StageLP`. Nothing after this touches Pyomo."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core import expr
from pyomo.repn import generate_standard_repn

from lattice.errors import InputError
from sddp.compile.formula import Formula, apply
from sddp.compile.stage_lp import Column, Expression, Row, StageLP
from sddp.stage import Declarations, Stage

Build = Callable[[pyo.ConcreteModel, Stage], None]

OPERATORS = (
    (expr.SumExpression, np.add),
    (expr.ProductExpression, np.multiply),
    (expr.DivisionExpression, np.divide),
    (expr.PowExpression, np.power),
    (expr.numeric_expr.MaxExpression, np.maximum),
    (expr.numeric_expr.MinExpression, np.minimum),
)
FUNCTIONS = {"neg": np.negative} | {
    name: getattr(np, name)
    for name in ("abs", "ceil", "cos", "exp", "floor", "log", "log10", "sin", "sqrt", "tanh")
}
LINEAR_COMPONENTS = {
    pyo.Block, pyo.BuildAction, pyo.BuildCheck, pyo.Constraint, pyo.Expression, pyo.Objective,
    pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.Var,
}  # fmt: skip
NO_LIMIT = 1e20  # as in every LP solver
RESERVED_COLUMNS = ("path", "stage", "node", "objective")


@dataclass(frozen=True)
class CompiledStage:
    lp: StageLP
    initial: dict[str, float]
    sign: float | None  # 1 to minimise, -1 to maximise, None with no objective


def compile_stage(build: Build, index: int, random_names: tuple[str, ...]) -> CompiledStage:
    model = pyo.ConcreteModel()
    declared = Declarations(index, random_names)
    try:
        build(model, Stage(model, declared))
    except (ValueError, TypeError, PyomoException) as error:
        if "sddp_stage" in str(error) and "random " in str(error):
            raise InputError(
                f"Stage {index} uses a random value as if it were known. It may stand in Pyomo "
                f"expressions, but not in `if`, `max` or `float`. Pyomo said: {error}"
            ) from error
        if "nan" in str(error).lower().replace("(", " ").replace(")", " ").split():
            raise InputError(f"Stage {index} holds a NaN. Pyomo said: {error}") from error
        raise
    return _Reader(model, declared).read()


class _Reader:
    def __init__(self, model: pyo.ConcreteModel, declared: Declarations) -> None:
        self.model, self.declared = model, declared
        self.randoms = {id(parameter): name for name, parameter in declared.randoms.items()}
        self.variables: dict[str, Any] = {}
        for name, state in sorted(declared.states.items()):
            self.variables |= {f"{name}.start": state.start, f"{name}.end": state.end}
        states = set(map(id, self.variables.values()))
        self.variables |= {
            variable.name: variable
            for variable in model.component_data_objects(pyo.Var, active=True)
            if id(variable) not in states
        }
        self.names = {id(variable): name for name, variable in self.variables.items()}

    def read(self) -> CompiledStage:
        self.refuse_other_components()
        sign, objective = self.objective()
        rows = {
            constraint.name: self.row(constraint)
            for constraint in self.model.component_data_objects(pyo.Constraint, active=True)
        }
        states = sorted(self.declared.states)
        incoming = tuple(f"{name}.start" for name in states)
        outgoing = tuple(f"{name}.end" for name in states)
        first = tuple(dict.fromkeys(map(self.name, self.declared.first)))
        for name in incoming:
            if self.variables[name].fixed or self.variables[name].bounds != (None, None):
                raise self.error(f"{name} comes from the stage before; do not fix or bound it")
        used = {*incoming, *outgoing, *first, *objective.terms}
        used.update(*(row.terms for row in rows.values()))
        columns = {
            name: self.column(name, objective.terms.get(name, 0.0))
            for name, variable in self.variables.items()
            if name in used or variable.fixed
        }
        lp = StageLP(
            columns,
            rows,
            incoming,
            outgoing,
            objective.constant,
            tuple(name for name in first if name not in incoming),
            self.records(columns),
            self.duals(rows),
        )
        initial = {name: state.initial for name, state in self.declared.states.items()}
        return CompiledStage(lp, initial, sign)

    def error(self, problem: str) -> InputError:
        return InputError(f"In stage {self.declared.index}, {problem}.")

    def refuse_other_components(self) -> None:
        for component in self.model.component_objects(active=True):
            if component.ctype not in LINEAR_COMPONENTS:
                kind = component.ctype.__name__
                raise self.error(f"{component.name} is a {kind}; a stage must be a linear program")

    def objective(self) -> tuple[float | None, Expression]:
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if not objectives:
            return None, Expression({})
        if len(objectives) > 1:
            names = [objective.name for objective in objectives]
            raise self.error(f"there must be one objective; found {names}")
        sign = 1.0 if objectives[0].is_minimizing() else -1.0
        return sign, self.linear(sign * objectives[0].expr, f"the objective {objectives[0].name}")

    def row(self, constraint: Any) -> Row:
        where = f"the constraint {constraint.name}"
        try:
            lower, body, upper = constraint.to_bounded_expression()
        except ValueError as error:
            raise self.error(f"{where} cannot be read: {error}") from error
        linear = self.linear(body, where)

        def limit(side: Any, absent: float) -> Formula:
            formula = self.limit(side, absent, where)
            if linear.constant == 0.0 or formula == absent:
                return formula
            return apply(np.subtract, formula, linear.constant)

        return Row(linear.terms, limit(lower, -np.inf), limit(upper, np.inf))

    def column(self, name: str, cost: Formula) -> Column:
        variable = self.variables[name]
        if variable.fixed:
            return Column(float(variable.value), float(variable.value), cost)
        if not variable.is_continuous():
            raise self.error(
                f"the variable {name} is integer or binary, and cuts need continuous variables"
            )
        where = f"the bounds of {name}"
        lower, upper = variable.lower, variable.upper
        return Column(self.limit(lower, -np.inf, where), self.limit(upper, np.inf, where), cost)

    def limit(self, node: Any, absent: float, where: str) -> Formula:
        formula = absent if node is None else self.formula(node, where)
        boundless = isinstance(formula, float) and formula * np.sign(absent) >= NO_LIMIT
        return absent if boundless else formula

    def records(self, columns: dict[str, Column]) -> dict[str, Expression]:
        """The user's records first; a state, random value or variable yields its name to them."""
        records = {
            name: self.linear(expression, f"the record {name!r}")
            for name, expression in self.declared.records.items()
        }
        for name, record in records.items():
            if unused := sorted(record.terms.keys() - columns.keys()):
                raise self.error(f"the record {name!r} uses {unused}, which nothing decides")
        if clash := sorted({*records, *self.declared.duals} & set(RESERVED_COLUMNS)):
            raise self.error(f"{clash} are columns of every simulation; record under another name")

        def add(name: str, kind: str, expression: Expression) -> None:
            taken = name in records or name in self.declared.duals or name in RESERVED_COLUMNS
            records[f"{name} ({kind})" if taken else name] = expression

        ends = {f"{name}.end": name for name in self.declared.states}
        for column, name in ends.items():
            add(name, "state", Expression({column: 1.0}))
        for name in self.declared.random_names:
            add(name, "random", Expression({}, name))
        for name in columns:
            if name not in ends:
                add(name, "variable", Expression({name: 1.0}))
        return records

    def duals(self, rows: dict[str, Row]) -> dict[str, tuple[str, float]]:
        duals = {}
        for name, (constraint, scale) in self.declared.duals.items():
            if getattr(constraint, "name", None) not in rows:
                raise self.error(f"the dual {name!r} needs one active constraint; got {constraint}")
            duals[name] = (constraint.name, scale)
        return duals

    def name(self, variable: Any) -> str:
        if id(variable) not in self.names:
            raise self.error(f"the variable {variable.name} belongs to another model or stage")
        return self.names[id(variable)]

    def linear(self, expression: Any, where: str) -> Expression:
        form = generate_standard_repn(expression, compute_values=False, quadratic=False)
        if form.nonlinear_expr is not None:
            names = ", ".join(map(self.name, form.nonlinear_vars))
            raise self.error(f"{where} is nonlinear in {names}; a stage must be a linear program")
        terms = {
            self.name(variable): self.formula(coefficient, where)
            for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True)
        }
        nonzero = {name: coefficient for name, coefficient in terms.items() if coefficient != 0.0}
        return Expression(nonzero, self.formula(form.constant, where))

    def formula(self, node: Any, where: str) -> Formula:
        if id(node) in self.randoms:
            return self.randoms[id(node)]
        if not hasattr(node, "is_expression_type"):
            return float(node)
        if not node.is_expression_type():
            value = pyo.value(node, exception=False)
            if value is None:
                raise self.error(f"{where} uses {node.name}, which has no value")
            return float(value)
        arguments = [self.formula(argument, where) for argument in node.args]
        if node.is_named_expression_type():
            return arguments[0]
        for kind, function in OPERATORS:
            if isinstance(node, kind):
                return reduce(lambda left, right: apply(function, left, right), arguments)
        if node.getname() in FUNCTIONS:
            return apply(FUNCTIONS[node.getname()], *arguments)
        raise self.error(f"{where} uses {node.getname()}; put its result in the lattice instead")
