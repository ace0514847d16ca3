"""Design a plant whose cost is a neural network. The solver branches on its inputs, never on its neurons."""

import jax.numpy as jnp
import numpy as np

import gossip_jax as gj

rng = np.random.default_rng(0)  # random weights stand in for trained ones
layers = [
    (rng.normal(0, 0.7, (rows, columns)), rng.normal(0, 0.5, rows)) for rows, columns in [(8, 3), (8, 8)]
]
readout = rng.normal(0, 0.5, 8)


def cost(layers, size, control, weather):
    x = jnp.stack([size, control, weather])
    for weights, bias in layers:
        x = jnp.tanh(weights @ x + bias)
    return 5 + readout @ x + 0.1 * (size**2 + control**2)


m = gj.Model("surrogate")
size = m.first_stage("size", lb=-2, ub=2)
control = m.recourse("control", lb=-2, ub=2)
weather = m.parameter("weather", [-0.8, 0.1, 0.6])
m.minimize(gj.apply(cost, layers, size, control, weather))

result = gj.solve(m)
print(result)
print("batches bounded in the reduced space:", result.stats.steps["reduced_space"].calls)
