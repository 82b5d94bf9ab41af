"""Carries out a formula's operations on CasADi symbols, and turns its conditions into switches."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Choice, Switch
from pyomo_daeo.graph.symbols import column, keys_of
from pyomo_daeo.modeling.naming import Place
from pyomo_daeo.modeling.reading.formula import Formula


@dataclass(eq=False, slots=True)
class Term:
    """A float or an `SX`, in two forms that differ only where it holds a switch s.

    `selected` is if_else(s, a, b), in which a NaN in the idle branch does no harm. `blended` is
    s*a + (1 - s)*b, which interval arithmetic can bound.
    """

    selected: Any
    blended: Any
    is_condition: bool = False

    @staticmethod
    def of(value: Any, is_condition: bool = False) -> "Term":
        return Term(value, value, is_condition)

    @property
    def is_number(self) -> bool:
        return type(self.selected) is float


def as_sx(value: Any) -> ca.SX:
    return ca.SX(value) if type(value) is float else value


def _primitive(code: int, numeric: Callable) -> Callable:
    """One operation on floats or symbols. `SX.binary` takes an eighth of the time of `SX`'s operators."""

    def function(*args: Any) -> Any:
        if any(type(arg) is not float for arg in args):
            return (ca.SX.unary if len(args) == 1 else ca.SX.binary)(code, *map(as_sx, args))
        with np.errstate(all="ignore"):  # a branch that is not taken may divide by zero
            return float(numeric(*map(np.float64, args)))

    return function


_add = _primitive(ca.OP_ADD, operator.add)
_negate = _primitive(ca.OP_NEG, operator.neg)
_ARITHMETIC: dict[str, Callable] = {
    "sum": lambda *terms: functools.reduce(_add, terms),
    "difference": _primitive(ca.OP_SUB, operator.sub),
    "product": _primitive(ca.OP_MUL, operator.mul),
    "division": _primitive(ca.OP_DIV, operator.truediv),
    "power": _primitive(ca.OP_POW, operator.pow),
    "negation": _negate,
}


def _all(*conditions: Any) -> Any:
    return math.prod(conditions)


def _any(*conditions: Any) -> Any:
    return 1 - math.prod(1 - condition for condition in conditions)


def _one_of(a: Any, b: Any) -> Any:
    return a + b - 2 * a * b


_LOGIC: dict[str, Callable] = {
    "not": functools.partial(operator.sub, 1),
    "and": _all,
    "or": _any,
    "xor": _one_of,
}
_CIRCULAR = ("sin", "cos", "tan", "asin", "acos", "atan")
SMOOTH: dict[str, Callable] = {"log10": ca.log10} | {
    name: _primitive(getattr(ca, f"OP_{name.upper()}"), getattr(ca, name))
    for name in ("exp", "log", "sqrt", *_CIRCULAR, *(f"{circular}h" for circular in _CIRCULAR))
}


def _has_domain(operation: str, detail: Any, args: list[Term]) -> bool:
    if operation == "power":
        return args[1].is_number and args[1].blended % 1 != 0
    return operation == "function" and detail in ("sqrt", "log", "log10", "asin", "acos", "acosh", "atanh")


class Algebra:
    """Equal operations on equal terms give the same `Term`, so a condition written twice is one switch."""

    def __init__(self) -> None:
        self.switches: list[Switch] = []
        self.choices: list[Choice] = []
        self.flags: list[ca.SX] = []  # the switches and inputs that are only ever 0 or 1
        self.selected: dict[int, ca.SX] = {}  # by the key of a switch's condition that has branches, its other form
        self.behind: dict[int, ca.SX] = {}  # by `element_hash`, what a symbol of our own making follows from
        self._known: dict[tuple, Term] = {}
        self._origins: dict[Term, tuple] = {}
        self._with_domain: set[Term] = set()

    def number(self, value: float) -> Term:
        key = ("number", value)
        if key not in self._known:
            self._known[key] = Term.of(float(value))
        return self._known[key]

    def apply(self, operation: str, detail: Any, args: list[Term], where: str) -> Term:
        """`where` names the component, for switches and for errors."""
        key = (operation, detail, *args)
        if key not in self._known:
            self._known[key] = self._compute(operation, detail, args, where)
            self._origins.setdefault(self._known[key], key)
            if _has_domain(operation, detail, args):
                self._with_domain.add(self._known[key])
        return self._known[key]

    def functions_with_domains(self, terms: list[Term], with_poles: bool) -> list[Term]:
        """Those that the terms apply outside any branch, even if CasADi has since simplified them away."""
        met, pending = dict[Term, None](), list(terms) if self._with_domain or with_poles else []
        poles: list[Term] = []
        while pending:
            if (term := pending.pop()) not in met and not term.is_number:
                met[term] = None
                operation, _, *args = self._origins.get(term, (None, None))
                pending += args[:1] if operation == "if" else args
                if with_poles and operation == "division" and not args[1].is_number:
                    poles.append(_evaluate(ca.inv, args[1:]))
        return [term for term in met if term in self._with_domain] + poles

    def carry_out(
        self, where: str, formula: Formula, values: list[Term], leaf: Callable[[Place], Term], time: Term
    ) -> list[Term]:
        """The result of each step, with `values` for the formula's numbers and `leaf` to look up its leaves."""
        next_value, next_leaf = iter(values).__next__, iter(formula.leaves).__next__
        terms: list[Term] = []
        for operation, detail, args in formula.steps:
            if operation == "number":
                terms.append(next_value())
            elif operation == "leaf":
                terms.append(leaf(next_leaf()))
            elif operation == "time":
                terms.append(time)
            else:
                terms.append(self.apply(operation, detail, [terms[k] for k in args], where))
        return terms

    def _compute(self, operation: str, detail: Any, args: list[Term], where: str) -> Term:
        if operation == "division" and (signed := self._as_sign(args[0], args[1], where)):
            return signed
        if operation in _ARITHMETIC:
            return _evaluate(_ARITHMETIC[operation], args) if args else self.number(0.0)
        if operation == "function":
            return self._function(detail, args[0], where)
        if operation == "if":
            return self._choose(self._truth(args[0], where), args[1], args[2], where)
        if operation in _LOGIC:
            return _evaluate(_LOGIC[operation], [self._truth(arg, where) for arg in args], is_condition=True)
        if operation == "positive":
            return self._switch(args[0], detail, where)
        if operation == "ordered":
            sides = zip(args, args[1:], detail, strict=False)
            return self.apply("and", None, [self._below(*side, where) for side in sides], where)
        if operation == "unequal":
            return self._truth(self.apply("difference", None, args, where), where)
        if operation == "equal":
            return self.apply("not", None, [self.apply("unequal", None, args, where)], where)
        if operation == "max":
            return functools.reduce(lambda a, b: self._choose(self._below(a, b, False, where), b, a, where), args)
        if operation == "min":
            return functools.reduce(lambda a, b: self._choose(self._below(a, b, False, where), a, b, where), args)
        raise ModelError(f"'{where}' holds {detail}. Write it with numbers and Pyomo's own functions.")

    def _as_sign(self, top: Term, bottom: Term, where: str) -> Term | None:
        """k v / |v| and k |v| / v as k times the sign of v. A solution may slide along v = 0, where they are 0 / 0."""
        operation, _, *factors = self._origins.get(top, (None, None))
        for value, size in ((top, bottom), (bottom, top)):
            if not value.is_number and self._known.get(("function", "abs", value)) is size:
                branches = [self.apply("positive", True, [value], where), self.number(1.0), self.number(-1.0)]
                return self.apply("if", None, branches, where)
        for k in range(len(factors) if operation in ("product", "negation") else 0):
            if signed := self._as_sign(factors[k], bottom, where):
                return self.apply(operation, None, [*factors[:k], signed, *factors[k + 1 :]], where)
        return None

    def _function(self, name: str, arg: Term, where: str) -> Term:
        if name == "abs":
            return self._choose(self.apply("positive", True, [arg], where), arg, _evaluate(_negate, [arg]), where)
        if name in SMOOTH:
            return _evaluate(SMOOTH[name], [arg])
        if name in ("floor", "ceil") and arg.is_number:
            return _evaluate(getattr(ca, name), [arg])
        raise ModelError(
            f"'{where}' takes {name}() of something that varies. Write each step with Expr_if, "
            "or list the steps with inputs=."
        )

    def _choose(self, condition: Term, then: Term, otherwise: Term, where: str) -> Term:
        chosen = choose(condition, then, otherwise)
        if not condition.is_number:
            self.choices.append(Choice(where, *(as_sx(term.blended) for term in (condition, then, otherwise, chosen))))
        return chosen

    def _below(self, low: Term, high: Term, strict: bool, where: str) -> Term:
        return self.apply("positive", not strict, [self.apply("difference", None, [high, low], where)], where)

    def _truth(self, term: Term, where: str) -> Term:
        if term.is_condition:
            return term
        return self.apply("positive", False, [self.apply("product", None, [term, term], where)], where)

    def hidden_switch(self, like: Switch) -> ca.SX:
        """The symbol of a new switch with the same condition."""
        symbol = as_sx(self._switch(Term.of(like.condition), like.at_zero, like.name).blended)
        if symbol.is_symbolic():
            self.switches[-1].is_hidden = True
        return symbol

    def _switch(self, condition: Term, at_zero: bool, where: str) -> Term:
        if condition.is_number or condition.blended.is_constant():
            value = float(condition.blended)
            return Term.of(float(value > 0 or (value == 0 and at_zero)), is_condition=True)
        symbol = ca.SX.sym(f"switch{len(self.switches)}")
        self.switches.append(Switch(where, symbol, condition.blended, at_zero))
        self.flags.append(symbol)
        self.behind[symbol.element_hash()] = condition.blended
        if condition.selected is not condition.blended:
            self.selected[condition.blended.element_hash()] = condition.selected
        return Term.of(symbol, is_condition=True)


def choose(condition: Term, then: Term, otherwise: Term) -> Term:
    if condition.is_number:
        return then if condition.selected else otherwise
    s = condition.blended
    selected = ca.if_else(s, then.selected, otherwise.selected)
    return Term(selected, s * then.blended + (1 - s) * otherwise.blended)


def _evaluate(function: Callable, args: list[Term], is_condition: bool = False) -> Term:
    selected = function(*(arg.selected for arg in args))
    if all(arg.selected is arg.blended for arg in args):
        return Term.of(selected, is_condition)
    return Term(selected, function(*(arg.blended for arg in args)), is_condition)


def symbols_in(expressions: list[ca.SX]) -> set[int]:
    """The `element_hash` of each symbol that the expressions hold."""
    symbols: list[ca.SX] = []
    others: list[ca.SX] = []
    for expression in expressions:
        (symbols if expression.is_symbolic() else others).append(expression)
    if others:
        symbols += ca.symvar(column(others) if len(others) > 1 else others[0])
    return set(keys_of(symbols))
