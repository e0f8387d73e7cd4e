"""Checks the formulas and queries of a stats model. pybids evaluates both as Python, so they may
hold only names, constants, arithmetic, comparisons and a few named functions."""

import ast
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bids_mva.inputs import limits

_FUNCTIONS = ("I", "center", "scale", "poly", "log", "log2", "log10", "exp")
_NUMPY_FUNCTIONS = ("np.log", "np.exp", "np.sqrt", "np.abs")
_ARITHMETIC = (ast.Name, ast.Load, ast.BinOp, ast.UnaryOp, ast.unaryop, ast.Add, ast.Sub, ast.Div)
_IN_FORMULAS = (*_ARITHMETIC, ast.Mult, ast.Pow, ast.keyword)
_IN_QUERIES = (
    *_ARITHMETIC,
    *(ast.Constant, ast.Tuple, ast.Compare, ast.cmpop, ast.BoolOp, ast.boolop),
    *(ast.BitAnd, ast.BitOr),
)
_LARGEST_POWER = 10
_LONGEST_FORMULA = 50_000
_LONGEST_TERM = 500


def check_formula(formula: str) -> None:
    """Raise ValueError, with the reason, for a formula that cannot be followed."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if len(formula) > _LONGEST_FORMULA:
        raise ValueError(
            f"it has {len(formula):,} characters, and the limit is {_LONGEST_FORMULA:,}"
        )
    try:
        if _most_terms(DefaultFormulaParser().get_ast(formula)) > limits.FORMULA_TERMS:
            raise ValueError(f"it has more terms than the limit of {limits.FORMULA_TERMS:,}")
        terms = Formula(formula)
    except (RecursionError, MemoryError):
        raise ValueError("it is nested too deeply") from None
    # formulaic does not check every operand, so a wrong one fails in any of these ways.
    except (FormulaicError, SyntaxError, TypeError, LookupError, AttributeError) as error:
        raise ValueError(str(error).partition("\n")[0]) from error
    if not isinstance(terms, SimpleFormula):
        raise ValueError("it must have only a right-hand side")
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "python":
            if len(factor.expr) > _LONGEST_TERM:
                raise ValueError(f"a term is longer than the limit of {_LONGEST_TERM} characters")
            if re.search(r"""[#'"\\\n]""", factor.expr):
                raise ValueError(f"quotes and comments are not allowed, as in {factor.expr[:100]}")
            _check_term(_parsed(re.sub(r"`[^`]*`", "name", factor.expr)))


def formula_variables(formula: str) -> set[str]:
    """All the words in it that could name a variable."""
    return {quoted or plain for quoted, plain in re.findall(r"`([^`]*)`|([\w.]+)", formula)}


def formula_columns(formula: str, columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The terms of a checked formula over the columns of a design, without the intercept."""
    import pandas as pd
    from formulaic import model_matrix
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            matrix = model_matrix(formula, pd.DataFrame(columns), context={}, na_action="raise")
    except FormulaicError as error:
        raise ValueError(str(error).splitlines()[0]) from error
    return {name: matrix[name].to_numpy(float) for name in matrix.columns if name != "Intercept"}


def check_query(query: str, names: Iterable[str]) -> None:
    """Raise ValueError unless the query of a Filter only compares the variables in ``names``."""
    if re.search(r"[*?\[\]]", query):
        raise ValueError(
            "pybids takes *, ? and [ ] in a Query for wildcards; write a list as (a, b)"
        )
    for name in names:  # as pybids spells them before it evaluates the query
        query = query.replace(name, re.sub("[^a-zA-Z0-9_]+", "_", name))
    for node in ast.walk(_parsed(query)):
        if not isinstance(node, _IN_QUERIES):
            raise ValueError("its Query may only compare its Input and By with constants")


def _most_terms(tree: Any) -> int:
    """How many terms a parsed formula can expand to, counted no further than past the limit."""
    nodes, counts = [tree], dict[int, int]()
    for node in nodes:  # the list grows, so that every node comes before its operands
        nodes += getattr(node, "args", ())
    for node in reversed(nodes):
        operands = [counts[id(operand)] for operand in getattr(node, "args", ())]
        symbol = node.operator.symbol if len(operands) == 2 else None
        if symbol in ("**", "^"):
            power = str(node.args[1]) if not hasattr(node.args[1], "args") else ""
            if not re.fullmatch("[0-9]{1,2}", power) or int(power) > _LARGEST_POWER:
                raise ValueError(f"a power must be a whole number up to {_LARGEST_POWER}")
            count = operands[0] ** int(power)
        elif symbol in ("*", ":"):
            count = math.prod(operands) + (sum(operands) if symbol == "*" else 0)
        else:
            count = sum(operands)
        counts[id(node)] = min(max(count, 1), limits.FORMULA_TERMS + 1)
    return counts[id(tree)]


def _parsed(expression: str) -> ast.AST:
    try:
        return ast.parse(expression.strip(), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError(f"'{expression[:100]}' is not an expression") from error


def _check_term(node: ast.AST) -> None:
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS + _NUMPY_FUNCTIONS:
        children.remove(node.func)
        powers = [*node.args[1:], *(k.value for k in node.keywords)]
        allowed = ast.unparse(node.func) != "poly" or all(map(_is_small, powers))
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        allowed = _is_small(node.right)
    elif isinstance(node, ast.Constant):
        allowed = isinstance(node.value, int | float)
    else:
        allowed = isinstance(node, _IN_FORMULAS)
    if not allowed:
        raise ValueError(
            f"'{ast.unparse(node)[:100]}' is not allowed: terms hold names (in backticks if they "
            f"have dots), numbers, + - * /, powers up to {_LARGEST_POWER}, and the functions "
            f"{', '.join(_FUNCTIONS + _NUMPY_FUNCTIONS)}"
        )
    for child in children:
        _check_term(child)


def _is_small(node: ast.AST) -> bool:
    value = node.value if isinstance(node, ast.Constant) else None
    return isinstance(value, int | float) and value <= _LARGEST_POWER
