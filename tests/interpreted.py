"""Running every kernel as Python, with a check of each operation that Numba would do otherwise."""

import ast
import copy
import functools
import inspect
import math
import operator
import threading
from types import FunctionType

import numpy as np

from evograph.engines import interpreter, jit

_OPERATORS = {"Add": "add", "Sub": "sub", "Mult": "mul", "LShift": "lshift", "FloorDiv": "floordiv", "Mod": "mod"}
# Early releases of Python 3.11 count the depth of all threads' syntax trees together, and raise if two overlap.
_ONE_TREE_AT_A_TIME = threading.Lock()


def checked(name, left, right, in_place):
    kinds = {type(left), type(right)}
    assert not (name == "add" and np.bool_ in kinds and kinds <= {np.bool_, bool}), "NumPy adds booleans as `or`"
    assert not (np.uint64 in kinds and any(issubclass(k, np.signedinteger) for k in kinds)), "this makes a float"
    result = getattr(operator, "i" * in_place + name)(left, right)
    assert not (name == "lshift" and isinstance(result, np.integer) and result.itemsize < 8), "a narrow shift"
    assert not (type(result) is int and not -(2**63) <= result < 2**64), "Python's integers do not wrap around"
    return result


class _Auditing(ast.NodeTransformer):
    def _call(self, op, left, right, in_place):
        arguments = [ast.Constant(_OPERATORS[type(op).__name__]), left, right, ast.Constant(in_place)]
        return ast.Call(ast.Name("_checked", ast.Load()), arguments, [])

    def visit_BinOp(self, node):
        self.generic_visit(node)
        return self._call(node.op, node.left, node.right, False) if type(node.op).__name__ in _OPERATORS else node

    def visit_AugAssign(self, node):
        self.generic_visit(node)
        if type(node.op).__name__ not in _OPERATORS:
            return node
        old = copy.deepcopy(node.target)
        old.ctx = ast.Load()
        return ast.copy_location(ast.Assign([node.target], self._call(node.op, old, node.value, True)), node)


def audited(function):
    with _ONE_TREE_AT_A_TIME:
        lines, first = inspect.getsourcelines(function.__code__)
        tree = ast.increment_lineno(ast.parse("".join(lines)), first - 1)
        module = compile(ast.fix_missing_locations(_Auditing().visit(tree)), function.__code__.co_filename, "exec")
    [code] = (each for each in module.co_consts if inspect.iscode(each))
    return FunctionType(code, {**function.__globals__, "_checked": checked}, None, function.__defaults__)


@functools.cache
def _in_python(kernel):
    function = kernel.in_numpy or audited(kernel.function)
    plain = interpreter.plain(function, lambda value: _in_python(value) if isinstance(value, jit.Kernel) else value)
    return np.errstate(over="ignore")(plain) if kernel.wraps_around else plain


def _call(kernel, *args):
    done, _ = interpreter.attempt(_in_python(kernel), args, math.inf, is_vectorised=False)
    if done is None:
        # Again, for its error.
        with np.errstate(over="raise", invalid="ignore", divide="ignore"):
            _in_python(kernel)(*args)
    return done[0]


def enforce(monkeypatch):
    monkeypatch.setattr(jit.Kernel, "__call__", _call)
