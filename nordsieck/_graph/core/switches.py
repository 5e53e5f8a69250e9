"""The switches of a graph whose time depends on the state or on the parameters.

A *switch* is a comparison or a staircase. It changes when its *argument* g passes a fixed level, so
the derivative of that time follows from those of g.
"""

from collections.abc import Sequence
from typing import NamedTuple

from . import functions as f
from . import nodes
from .breakpoints import following, mixed
from .linearisation import Linearisation, Variables, linearise, rewritten
from .nodes import Node, Real, Shape, needed_for, select, varies
from .program import Program

_COMPARISONS = nodes.less, nodes.less_equal
_MAY_JUMP = f.atan2, nodes.divide


def _switch_of(node: Node) -> Node | None:
    """The one that makes this node jump: itself, or the quotient that goes with a remainder."""
    if not varies(node):
        return None
    if node.op is f.remainder:
        return node.graph.node(f.floor_divide, node.operands, None)
    is_stepped = node.op in (*_COMPARISONS, f.floor_divide) or node.op.shape is Shape.STAIRCASE
    return node if is_stepped else None


def _argument(switch: Node) -> Real:
    if switch.op in _COMPARISONS:
        return nodes.subtract(*switch.operands)
    return nodes.divide(*switch.operands) if switch.op is f.floor_divide else switch.operands[0]


def _with_own_switch(node: Node) -> Real:
    """Written with a comparison or a staircase, if it can jump without one."""
    if node.op not in _MAY_JUMP or not varies(node):
        return node
    a, b = node.operands
    if node.op is f.atan2:
        return select(a < 0.0, -f.atan2(abs(a), b), f.atan2(abs(a), b))
    if varies(b) and b.op is nodes.absolute:  # as in x/|x|
        [x] = b.operands
        return select(x < 0.0, -(a / x), a / x)
    return node


def _with_all_switches(results: Sequence[Real]) -> Sequence[Real]:
    may_jump = any(x.op in (f.atan2, nodes.absolute) for x in needed_for(results))
    return rewritten(results, _with_own_switch) if may_jump else results


def branch_program(results: Sequence[Real], variables: Variables) -> Program | None:
    """It gives one number, which changes whenever such a switch does. None if there is none."""
    graph = needed_for(_with_all_switches(results))
    leaves = (x for x in graph if not x.operands and x.op is not nodes.time)
    moved = following(graph, (x for x in leaves if variables.column(x) is not None))
    found = (_switch_of(node) for node in graph if node in moved)
    switches = [switch for switch in found if switch is not None]
    return Program([mixed(switches)]) if switches else None


class Held(NamedTuple):
    """The function with its switches as further inputs, after y. NaN leaves one to itself.

    The program gives f, then what each switch would be, and then the gradients of their arguments.
    """

    switches: int
    arguments: Linearisation


def held(results: Sequence[Real], variables: Variables) -> Held:
    switches: list[Node] = []

    def hold(node: Node) -> Real:
        if (switch := _switch_of(node)) is None:
            return node
        given = node.graph.leaf(nodes.state, variables.n + len(switches))
        switches.append(switch)
        value = nodes.selection(nodes.equal(given, given), given, switch)
        # a − b·q would round otherwise than f's own a % b, and move a later switch by a double.
        return value if switch is node else node + node.operands[1] * (switch - value)

    values = rewritten(_with_all_switches(results), hold)
    arguments = [_argument(switch) for switch in switches]
    return Held(len(switches), linearise(arguments, variables, leading=[*values, *switches]))
