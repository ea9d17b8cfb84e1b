"""What a program can rely on, as JSON. `python -m tests.surface > tests/golden/released/COMMIT.json` pins a release."""

import argparse
import inspect
import json

import evograph as eg
from evograph._cli.arguments import parser


def _parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def names():
    """Each public name, with its parameters if it is a function, and its bases if it is a class."""
    found = {}
    for name in eg.__all__:
        value = getattr(eg, name)
        members = {name: value}
        if inspect.isclass(value) or inspect.ismodule(value):
            bases = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("evograph")]
            inherited = [each for base in bases[1:] for each in vars(base)]
            own = getattr(value, "__all__", None) or [*vars(value), *inherited, *getattr(value, "__annotations__", ())]
            members |= {f"{name}.{each}": getattr(value, each, None) for each in own if not each.startswith("_")}
        for path, member in members.items():
            bases = [base.__name__ for base in member.__mro__] if inspect.isclass(member) else []
            found[path] = {"parameters": _parameters(member) if inspect.isfunction(member) else [], "bases": bases}
    return found


def flags():
    [commands] = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return [
        f"{name} {flag} {action.nargs}"
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    ]


def _fields(value, path=""):
    if isinstance(value, dict):
        return {field for key, item in value.items() for field in _fields(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {field for item in value for field in _fields(item, f"{path}[]")}
    return {f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"}


def plan_fields():
    graph = eg.read_edges({"src": [1, 2, 3], "dst": [2, 3, 1], "time": [0, 1, 2], "w": [1, 2, 3]})
    found = _fields(graph.degree().slice(0, 2).explain(True, "local").to_dict())
    # Whether a step was far off depends on the clock.
    return sorted(field for field in found if "far_off" not in field)


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(found)}" for name, found in names().items())
    print('{"names": {', ",\n".join(lines), "},", sep="\n")
    print(f'"flags": {json.dumps(flags())},\n"plan": {json.dumps(plan_fields())}}}')
