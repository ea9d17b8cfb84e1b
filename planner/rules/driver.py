"""Applying a rule that looks at one node and its inputs."""

from collections import Counter
from collections.abc import Callable

from evograph.algebra.logical import Node, topological

# Gives the node to put in a node's place, or None. It may take apart an input only if `is_own(input)`.
LocalRule = Callable[[Node, Callable[[Node], bool]], Node | None]


def everywhere(rule: LocalRule, root: Node) -> Node:
    """Apply the rule at each node, and again at the nodes that it makes.

    An input with another user is left whole, since changing it for one would compute it twice.
    Reading a source twice is cheap, so scans are exempt.
    """
    nodes = topological(root)
    users = Counter(child for node in nodes for child in set(node.inputs))
    shared: set[Node] = set()
    done: dict[Node, Node] = {}

    def is_own(node: Node) -> bool:
        return node not in shared or not node.inputs

    for original in nodes:
        # A stack, not recursion: a slice can sink through hundreds of operators.
        stack = [original]
        becomes: dict[Node, Node] = {}
        while stack:
            node = stack[-1]
            target = becomes.get(node)
            waiting = [child for child in (node.inputs if target is None else (target,)) if child not in done]
            if waiting:
                stack.append(waiting[0])
            elif target is not None:
                done[stack.pop()] = done[target]
            else:
                current = node.over(*(done[child] for child in node.inputs))
                replacement = rule(current, is_own)
                if replacement is None:
                    done[stack.pop()] = done[current] = current
                else:
                    becomes[node] = replacement
        if users[original] > 1:
            shared.add(done[original])
    return done[root]
