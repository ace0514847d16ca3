"""The kernels assemble for NVIDIA's GPUs, with every sum and product rounded on its own."""

import re
import sys

import pytest
from operation_table import OPERATIONS

from gossip_jax.compiler import gpu_source, ptx
from gossip_jax.compiler.dialects import CUDA
from gossip_jax.forest import store
from gossip_jax.kernels import cuts, nodes, obbt, rival_splits, shrinking, successive_lp
from gossip_jax.kernels.batch import box_bounds
from gossip_jax.kernels.gpu import moving_table, workspaces
from gossip_jax.kernels.rules import rules
from gossip_jax.operations import PRODUCT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the test extra has ptxas on Linux only")

LAUNCHED = [
    nodes.bound_each,
    rival_splits.split_each,
    cuts.cut_each,
    box_bounds.bound_pairs,
    obbt.tighten_each,
    successive_lp.descend_each,
    shrinking.propagate_members,
    store._split_bodies,
    store._copy_bodies,
    moving_table._copy_rows,
    workspaces.write_headers,
]


def arithmetic(text):
    return set(re.findall(r"\b(?:add|sub|mul|fma|mad|div|rcp|sqrt)\.[a-z.]*f(?:32|64)", text))


@pytest.mark.parametrize("function", LAUNCHED, ids=lambda function: function.__name__)
def test_each_kernel_assembles_and_fuses_nothing(function):
    text = ptx.ptx(gpu_source.source(function, rules(PRODUCT, 0), CUDA))
    assert arithmetic(text) <= {f"{name}.rn.f64" for name in ("add", "sub", "mul", "div", "rcp", "sqrt")}
    assert ptx.assembled(text, 90).startswith(b"\x7fELF")


def test_the_rules_of_every_operation_assemble():
    routines = {rule.name: rule for op, param in OPERATIONS for rule in rules(op, len(param))}
    text = ptx.ptx(gpu_source.source(shrinking.relax_each, list(routines.values()), CUDA))
    assert not {"add.f64", "sub.f64", "mul.f64"} & arithmetic(text)  # libdevice's own may be fused
    assert ".extern" not in text and ptx.assembled(text, 90).startswith(b"\x7fELF")


def test_the_assemblers_refusal_is_passed_on():
    with pytest.raises(ptx.DeviceError, match="ptxas failed"):
        ptx.assembled("nonsense", 90)
