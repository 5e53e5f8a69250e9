"""The switches of a graph whose time depends on the state or on the parameters.

A *switch* is a comparison or a staircase. It changes when its *argument* g passes a fixed level, so
the derivative of that time follows from those of g.
"""

from collections.abc import Sequence
from typing import NamedTuple

from . import functions as f
from . import nodes
from .breakpoints import KINKS, following, mixed
from .linearisation import Linearisation, Variables, linearise, rewritten
from .nodes import Node, Real, Shape, both, needed_for, select, varies
from .program import Program

_COMPARISONS = nodes.less, nodes.less_equal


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


def _hiding_switches(graph: list[Node]) -> set[Node]:
    """The nodes at which a jump can begin that no switch of the graph would show, or would time.

    A kink can end a flat stretch, along which a later switch has no gradient, or an equality holds.
    """
    varying = [node for node in graph if varies(node)]
    kinks = [node for node in varying if node.op in KINKS]
    may_be_flat = following(graph, [*kinks, *(x for x in varying if x.op is nodes.selection)])
    equalities = {x for x in may_be_flat if x.op is nodes.equal and len({*x.operands}) == 2}
    tested = needed_for([*equalities, *(x for x in varying if _switch_of(x) is not None)])
    divisors = {x.operands[1] for x in varying if x.op is nodes.divide}
    signs = {x for x in kinks if x.op is nodes.absolute and x in divisors}  # as in x/|x|
    cuts = {node for node in varying if node.op is f.atan2}
    return {*kinks}.intersection(tested) | equalities | signs | cuts


def _with_comparison(node: Node) -> Real:
    """The same value."""
    if node.op is nodes.absolute:
        [x] = node.operands
        return select(x < 0.0, -x, x)
    a, b = node.operands
    if node.op is nodes.equal:
        return both(nodes.less_equal(a, b), nodes.less_equal(b, a))
    if node.op is f.atan2:
        return select(nodes.less(a, 0.0), -f.atan2(abs(a), b), f.atan2(abs(a), b))
    return select(nodes.less(b, a) if node.op is f.maximum else nodes.less(a, b), a, b)


def _with_all_switches(results: Sequence[Real]) -> Sequence[Real]:
    hiding = _hiding_switches(needed_for(results))
    return rewritten(results, _with_comparison, hiding) if hiding else results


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
