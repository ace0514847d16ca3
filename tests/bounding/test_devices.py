"""What can be checked without a GPU: lowering for CUDA, the GPU form's answers, and sharding."""

import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from operation_table import OPERATIONS

import gossip_jax as gj
from gossip_jax.bounding import batches
from gossip_jax.operations.record import TANGENT_POINTS, Interval
from gossip_jax.runtime import devices

pytestmark = pytest.mark.usefixtures("unoptimised")


def function(x):
    return (x[:-1] * x[1:]).sum() * jnp.exp(x[0]) - x[1] * x[2] * x[3]


def cuda_module(kernel, *shapes):
    with jax.enable_x64(True):
        arguments = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
        return jax.export.export(jax.jit(kernel), platforms=["cuda"])(*arguments).mlir_module()


def test_every_operation_lowers_for_cuda():
    def rules(op, param, lo, hi):
        ranges, table = [Interval(lo, hi)] * op.arity, np.reshape(param, (len(param), 1, 1))
        w, points = op.interval(jnp, ranges, table), [jnp.stack([lo] * TANGENT_POINTS)] * op.arity
        return op.reverse(jnp, ranges, w, table), op.estimators(jnp, ranges, w, points, table)

    for op, param in dict(OPERATIONS).items():
        assert "custom_call" not in cuda_module(functools.partial(rules, op, param), (1, 8), (1, 8))


def test_bounds_lower_for_cuda_with_no_host_call_and_no_branch(monkeypatch):
    def everything(x):
        powers = sum(x[0] ** param[0] for op, param in OPERATIONS if len(param) == 1 and not op.integral)
        waves = jnp.sin(x[0]) * jnp.cos(x[1]) / jnp.tanh(x[1])
        return powers + waves + x @ jnp.log(x) + x @ jnp.exp(x) + jnp.exp(jnp.log(abs(x[1] - 1)))

    monkeypatch.setenv(devices.FORM_VARIABLE, "gpu")
    f, g = gj.relax(everything, 2), gj.relax(function, 4)
    small = gj.relax(lambda x: jnp.exp(x[0] / x[1]) - x[0] * x[1] ** 2, 2)
    for kernel, shapes in (f.mccormick, [(10**6, 2)] * 3), (g.lower_bound, [(9, 4)] * 2):
        module = cuda_module(kernel, *shapes)
        assert "custom_call" not in module and "stablehlo.case" not in module
    module = cuda_module(small.mccormick, *[(10**7, 2)] * 3)
    assert not any(word in module for word in ("custom_call", "stablehlo.while", "gather", "scatter"))


def test_what_a_cpu_runs_natively_still_lowers_for_cuda():
    assert "custom_call" not in cuda_module(gj.relax(function, 4).interval, (9, 4), (9, 4))


@pytest.mark.parametrize("most_instructions", [0, 48])
def test_the_gpu_form_gives_the_same_answers(monkeypatch, most_instructions):
    monkeypatch.setattr("gossip_jax.bounding.function_bounds.MOST_INSTRUCTIONS", most_instructions)
    rng = np.random.default_rng(0)
    lo, width = rng.normal(size=(4000, 4)), 10 ** rng.uniform(-3, 0.5, (4000, 4))
    x = lo + width * rng.uniform(0.01, 0.99, lo.shape)  # on an edge, several subgradients would be right
    arguments, f, found = (lo, lo + width, x), gj.relax(function, 4), []
    for form in "cpu", "gpu":
        monkeypatch.setenv(devices.FORM_VARIABLE, form)
        assert batches.gpu_form() == (form == "gpu")
        found.append(f.mccormick(*arguments))
    for on_cpu, on_gpu in zip(*found, strict=True):
        np.testing.assert_allclose(on_gpu, on_cpu, rtol=1e-12, atol=1e-12)
    monkeypatch.setenv(devices.FORM_VARIABLE, "tpu")
    with pytest.raises(gj.OptionError, match=devices.FORM_VARIABLE):
        f.interval(*arguments[:2])


def test_large_batches_are_split():
    spans = []

    def fetch(span):
        spans.append(span.stop - span.start)
        return [np.arange(span.start, span.stop, dtype=float)[:, None].repeat(8, axis=1)]

    (doubled,) = batches.from_host(jax.jit(lambda x: (2 * x[:, :1],)), 96, 3001, fetch)
    assert (doubled[:, 0] == 2 * np.arange(3001)).all() and max(spans) == 96
    assert batches.tile_size(10**7, gpu=True) * 8 * 10**7 <= batches.TILE_BYTES


SHARDED = """
import jax, numpy as np, gossip_jax as gj
f = gj.relax(lambda x: x[0] * x[1] - x[0], 2)
lo = np.random.default_rng(0).normal(size=(90_000, 2))
with jax.default_device(jax.devices()[0]):
    expected, least = f.interval(lo, lo + 1), f.lower_bound(lo[:2000], lo[:2000] + 1)
np.testing.assert_array_equal(f.lower_bound(lo[:2000], lo[:2000] + 1), least)
with jax.enable_x64(True):
    sharding = jax.NamedSharding(jax.make_mesh((3,), ("boxes",)), jax.P("boxes"))
    found = f.interval(*jax.device_put((lo, lo + 1), sharding))
    relaxed = f.mccormick(*jax.device_put((lo, lo + 1, lo + 0.3), sharding))
    assert [shard.data.shape for shard in found.lo.addressable_shards] == [(30_000,)] * 3
np.testing.assert_array_equal(found, expected)
for sharded, whole in zip(relaxed, f.mccormick(lo, lo + 1, lo + 0.3)):
    np.testing.assert_array_equal(sharded, whole)
"""


def test_several_devices_give_the_same_answers():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-c", SHARDED], env=os.environ | flags, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
