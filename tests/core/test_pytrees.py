import itertools
import pickle

import jax
import jax.numpy as jnp

import qbdjax as qj
from qbdjax.core.parameters import parameters_of
from qbdjax.core.patience import FAMILIES
from qbdjax.core.recursion.linalg import Banded

NODES = [
    *(family(**dict.fromkeys(parameters_of(family), 1.0)) for family in FAMILIES.values()),
    qj.CustomPatience(jnp.exp, {"mean": 1.0}),
    qj.CustomPatience(jnp.cos, {"mean": 1.0}),
    Banded(1.0),
    qj.Spectral(5),
    qj.Truncated(5),
    qj.Paper(5),
]


def test_no_two_kinds_share_a_structure():
    # Equal structures may be given the same compiled program.
    for one, other in itertools.combinations(NODES, 2):
        assert jax.tree.structure(one) != jax.tree.structure(other), (one, other)


def test_a_structure_rebuilds_its_node_and_names_its_fields():
    center = qj.CallCenter(arrival_rate=1.0, service_rate=2.0, agents=3, patience=qj.Exponential(4))
    leaves, structure = jax.tree.flatten(center)
    assert pickle.loads(pickle.dumps(structure)).unflatten(leaves) == center
    named = {jax.tree_util.keystr(path): x for path, x in jax.tree.leaves_with_path(center)}
    assert (named[".service_rate"], named[".patience.mean"]) == (2.0, 4)
