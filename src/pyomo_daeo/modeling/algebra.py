"""Carries out a formula's operations on CasADi symbols, and turns its conditions into switches."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Switch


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


_ARITHMETIC: dict[str, Callable] = {
    "sum": lambda *terms: functools.reduce(operator.add, terms),
    "difference": operator.sub,
    "product": operator.mul,
    "division": operator.truediv,
    "power": operator.pow,
    "negation": operator.neg,
}
_LOGIC: dict[str, Callable] = {
    "not": lambda a: 1 - a,
    "and": lambda *terms: functools.reduce(operator.mul, terms),
    "or": lambda *terms: functools.reduce(lambda a, b: a + b - a * b, terms),
    "xor": lambda a, b: a + b - 2 * a * b,
}
_SMOOTH = {"exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"}
_SMOOTH |= {"sinh", "cosh", "tanh", "asinh", "acosh", "atanh"}


class Algebra:
    """Equal operations on equal terms give the same `Term`, so a condition written twice is one switch."""

    def __init__(self) -> None:
        self.switches: list[Switch] = []
        self._known: dict[tuple, Term] = {}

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
        return self._known[key]

    def _compute(self, operation: str, detail: Any, args: list[Term], where: str) -> Term:
        if operation in _ARITHMETIC:
            return _evaluate(_ARITHMETIC[operation], args) if args else self.number(0.0)
        if operation == "function":
            return self._function(detail, args[0], where)
        if operation == "if":
            return choose(self._truth(args[0], where), args[1], args[2])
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
            return functools.reduce(lambda a, b: choose(self._below(a, b, False, where), b, a), args)
        if operation == "min":
            return functools.reduce(lambda a, b: choose(self._below(a, b, False, where), a, b), args)
        raise ModelError(f"'{where}' holds {detail}. Write it with numbers and Pyomo's own functions.")

    def _function(self, name: str, arg: Term, where: str) -> Term:
        if name == "abs":
            return choose(self.apply("positive", True, [arg], where), arg, _evaluate(operator.neg, [arg]))
        if name in _SMOOTH or (name in ("floor", "ceil") and arg.is_number):
            return _evaluate(getattr(ca, name), [arg])
        raise ModelError(
            f"'{where}' takes {name}() of something that varies. Write each step with Expr_if, "
            "or list the steps with inputs=."
        )

    def _below(self, low: Term, high: Term, strict: bool, where: str) -> Term:
        return self.apply("positive", not strict, [self.apply("difference", None, [high, low], where)], where)

    def _truth(self, term: Term, where: str) -> Term:
        if term.is_condition:
            return term
        return self.apply("positive", False, [self.apply("product", None, [term, term], where)], where)

    def _switch(self, condition: Term, at_zero: bool, where: str) -> Term:
        if condition.is_number or condition.blended.is_constant():
            value = float(condition.blended)
            return Term.of(float(value > 0 or (value == 0 and at_zero)), is_condition=True)
        symbol = ca.SX.sym(f"switch{len(self.switches)}")
        self.switches.append(Switch(where, symbol, condition.blended, at_zero))
        return Term.of(symbol, is_condition=True)


def choose(condition: Term, then: Term, otherwise: Term) -> Term:
    if condition.is_number:
        return then if condition.selected else otherwise
    s = condition.blended
    selected = ca.if_else(s, then.selected, otherwise.selected)
    return Term(selected, s * then.blended + (1 - s) * otherwise.blended)


def _evaluate(function: Callable, args: list[Term], is_condition: bool = False) -> Term:
    if all(arg.is_number for arg in args):
        # A branch that is not taken may divide by zero.
        with np.errstate(all="ignore"):
            return Term.of(float(function(*(np.float64(arg.selected) for arg in args))), is_condition)
    selected = function(*(arg.selected for arg in args))
    if all(arg.selected is arg.blended for arg in args):
        return Term.of(selected, is_condition)
    return Term(selected, function(*(arg.blended for arg in args)), is_condition)


def symbols_in(expressions: list[ca.SX]) -> set[int]:
    """The `element_hash` of each symbol that the expressions hold."""
    return {symbol.element_hash() for symbol in ca.symvar(ca.vcat(expressions))} if expressions else set()
