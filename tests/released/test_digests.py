"""A checkpoint names its model by a digest of the graph, and so must be found under the graph it had then."""

from pathlib import Path

import jax
import jax.numpy as jnp
import pytest
from jax.scipy.special import xlogy

import gossip_jax as gj
from gossip_jax.checkpoints import migration
from gossip_jax.model import as_problem


def nested(x, d):
    h = x[0]
    for u in x:
        h = u + gj.where(h > 2, h - gj.sqrt(h - 2), h * gj.log(h))
    return h + gj.where(d > 0, gj.log(d) * x[0] + x[1] / d, x[0] ** x[1])


def traced(x, d):
    def function(x):
        smooth = jax.nn.sigmoid(x[0]) + jax.nn.softplus(jnp.log(x[1])) + xlogy(x[0], x[1])
        return smooth + jnp.fmax(jnp.log(x[0]), x[1]) + jnp.nan_to_num(1 / x[0])

    return gj.apply(function, x)


def problem(objective):
    m = gj.Model()
    m.minimize(objective(m.first_stage("x", 2, lb=0.5, ub=2), m.parameter("d", [0.0, 1.0])))
    return as_problem(m)


@pytest.mark.parametrize(
    ("objective", "digest"), [(nested, "08513a52d48f303c"), (traced, "76ab81820904f67f")]
)
def test_the_digests_of_b047e89_are_accepted(objective, digest):
    given = problem(objective)
    assert digest in [found[:16] for found in migration.fingerprints(2, given, given)]


def test_parameters_that_all_scenarios_share_leave_the_digest_of_b047e89():
    given = as_problem(gj.testlib.load("pooling1", 1))
    assert "752409689f67" in [found[:12] for found in migration.fingerprints(2, given, given)]


def rewritten(x, d):
    squares = d * (x[0] ** 2 + x[0] * x[1] + x[1] ** 2) + x[0] ** 2 + 2.0001 * x[0] * x[1] + x[1] ** 2
    return (
        gj.exp(squares / 9) + x[0] ** x[1] + gj.sqrt(x[0] ** 2 + x[1] ** 2) + gj.log(x[0] + (1225.5 - 1221.6))
    )


def test_the_digest_of_b20378a_is_accepted():
    given = problem(rewritten)
    assert [found[:16] for found in migration.fingerprints(1, given, given)] == ["134584c64d28b782"]


def test_only_the_envelope_knows_of_the_migration():
    files = Path(gj.__file__).parent.rglob("*.py")
    assert [path.name for path in files if "migration" in path.read_text(encoding="utf-8")] == ["envelope.py"]
