"""A steady centre with a fraction of an agent, as a blend of two centres with whole agents.

Both work at the total service rate of the fraction. So they have its load, and share a wait table.
"""

from types import ModuleType

from qbdjax.core.parameters import Value


def whole_neighbours(agents: Value, most: Value, xp: ModuleType) -> tuple[Value, Value]:
    """The whole numbers below and above ``agents``, along a first axis, and the upper's weight."""
    below = xp.maximum(xp.floor(agents), 1)
    pair = xp.stack([below, xp.minimum(below + 1, most)])
    return pair, xp.where(agents >= below, agents - below, 0.0)


def blend(weight: Value, lower: Value, upper: Value) -> Value:
    return lower + weight * (upper - lower)
