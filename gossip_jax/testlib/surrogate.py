"""Size a plant whose cost is known only through a neural network.

Two design variables come first, and in each scenario two controls answer two uncertain inputs. The network
has two hidden tanh layers, whose seeded random weights stand in for trained ones.
"""

import itertools

import numpy as np

from gossip_jax.model import Model, apply, concatenate


def drawn_layers(seed: int, width: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Draw each layer's weights and bias."""
    rng = np.random.default_rng([seed % 2**64, width])
    return [
        (rng.normal(0, 1.5 / np.sqrt(inputs), (outputs, inputs)), rng.normal(0, 0.5, outputs))
        for inputs, outputs in itertools.pairwise([6, width, width, 1])
    ]


def drawn_conditions(scenarios: int, seed: int) -> np.ndarray:
    return np.array([np.random.default_rng([seed % 2**64, k, 1]).uniform(-1, 1, 2) for k in range(scenarios)])


def build(m: Model, scenarios: int, seed: int, *, width: int = 20) -> None:
    import jax.numpy as jnp

    *hidden, (readout, offset) = drawn_layers(seed, width)

    def network(x: jnp.ndarray) -> jnp.ndarray:
        for weights, bias in hidden:
            x = jnp.tanh(weights @ x + bias)
        return (readout @ x + offset)[0]

    chosen = concatenate([m.first_stage("design", 2, lb=-2, ub=2), m.recourse("control", 2, lb=-2, ub=2)])
    cost = apply(network, concatenate([chosen, m.parameter("conditions", drawn_conditions(scenarios, seed))]))
    m.minimize(5 + cost + 0.1 * (chosen**2).sum())
