"""Numbers as people type them, arithmetic on parameters, and the parameters themselves."""

import ast
import math
import numbers
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import simpleeval

from matqueue import checks
from matqueue.errors import ModelError, within

Value = float | str
MAX_LENGTH = 500
"""Characters; a longer expression could nest beyond the parser's stack."""

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u00d7\u00b7", "*")
    | {"^": "**"}
)
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_LABEL = re.compile(r"[^\W\d][\w \-]*")
_WORDS = {"and", "or", "not", "if", "else"}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "ceil": math.ceil,
    "exp": math.exp,
    "floor": math.floor,
    "gamma": math.gamma,
    "log": math.log,
    "max": max,
    "min": min,
    "sqrt": math.sqrt,
}
# Powers are of floats, so they overflow at once instead of growing without end.
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_NODES = (ast.Expr, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call, ast.Name)
_ALLOWED = (*_NODES, ast.Constant, ast.Load, ast.And, ast.Or, *_OPERATORS)
_LONGEST_CHAIN, _SHOWN_LINKS = 100, 5
"""Parameters that depend on one another: as many as Python's stack holds, and a message shows."""


def normalized(text: str) -> str:
    """With the signs of typeset text replaced by those of a keyboard."""
    return text.strip().translate(_TYPOGRAPHY)


@lru_cache(maxsize=4096)
def _parsed(text: str) -> tuple[ast.AST, tuple[str, ...]]:
    """Names become v0, v1, ..., so that `lambda` or `in` can be parameters."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"an expression may have {MAX_LENGTH} characters; this has {len(text):,}")
    names: list[str] = []

    def rename(match: re.Match[str]) -> str:
        is_call = text[match.end() :].lstrip().startswith("(")
        if match[0] in _WORDS:
            return match[0]
        if is_call:
            return checks.choice("function", match[0], _FUNCTIONS)
        names.append(match[0])
        return f"v{len(names) - 1}"

    source = " ".join(_NAME.sub(rename, text).split())
    try:
        (tree,) = ast.parse(source).body
        for node in ast.walk(tree):
            is_text = isinstance(node, ast.Constant) and type(node.value) not in (int, float)
            if is_text or not isinstance(node, _ALLOWED) or "#" in source:
                raise SyntaxError
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        comma = re.fullmatch(r"[-+]?[\d.]+,\d+\S*", text)
        hint = "; write the decimal mark as a point, with no thousands separator" if comma else ""
        raise ModelError(f"{text!r} is not a number or an arithmetic expression{hint}") from None
    return tree, tuple(names)


def evaluate(given: object, parameters: Mapping[str, Value]) -> float:
    """A finite number, from a number or the text of an expression. No code is run."""
    if isinstance(given, bool) or not isinstance(given, str | numbers.Real):
        what = "nothing" if given is None else f"a {type(given).__name__}"
        raise ModelError(f"must be a number, not {what}")
    try:
        value = float(given)
    except (ValueError, OverflowError):
        value = _arithmetic(normalized(str(given)), parameters)
    if not math.isfinite(value):
        raise ModelError(f"must be a finite number, not {given!r}")
    return value


def _arithmetic(text: str, parameters: Mapping[str, Value]) -> float:
    tree, names = _parsed(text)
    for name in names:
        if isinstance(parameters[checks.choice("parameter", name, parameters)], str):
            raise ModelError(f"the parameter {name} is the text {parameters[name]!r}, not a number")
    values = {f"v{i}": parameters[name] for i, name in enumerate(names)}
    try:
        return float(simpleeval.SimpleEval(_OPERATORS, _FUNCTIONS, values).eval(text, tree))
    except (
        ArithmeticError,
        ValueError,
        TypeError,
        RecursionError,
        simpleeval.InvalidExpression,
    ) as error:
        cause = "it is too large" if isinstance(error, OverflowError) else error
        raise ModelError(f"{text!r} has no value: {cause}") from None


def names_in(given: object) -> list[str]:
    """The words of an expression, which may be parameters."""
    return _NAME.findall(given) if isinstance(given, str) else []


def _is_label(given: object, known: Mapping[str, object]) -> bool:
    """Words that mention no parameter, such as `bursty` or `high-load`."""
    if not isinstance(given, str) or not _LABEL.fullmatch(given):
        return False
    return not any(name in known for name in _NAME.findall(given))


def resolve_parameters(given: Mapping[str, object]) -> dict[str, Value]:
    """Parameters may be numbers, labels for `select`, or expressions over one another."""
    values: dict[str, Value] = {}

    def resolve(name: str, chain: tuple[str, ...]) -> None:
        if name in chain or len(chain) > _LONGEST_CHAIN:
            raise ModelError(
                f"depends on itself: {' -> '.join((*chain[-_SHOWN_LINKS:], name))}", name
            )
        if name in values:
            return
        if not _NAME.fullmatch(name) or name in _WORDS:
            raise ModelError("a parameter's name is letters, digits and _, such as rate_1", name)
        text = given[name]
        if text == name or _is_label(text, given):
            values[name] = str(text)
            return
        for other in names_in(text):
            if other in given:
                resolve(other, (*chain, name))
        with within(name):
            values[name] = evaluate(text, dict.fromkeys(given, 0.0) | values)

    for name in given:
        resolve(name, ())
    return {name: values[name] for name in given}


def spelled(value: Value) -> str:
    """A value as it is written in a label."""
    return value if isinstance(value, str) else f"{value:.12g}"
