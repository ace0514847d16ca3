"""Prove which class a ReLU network gives to whole boxes of its inputs: python verify_network.py [PICTURE]

The network has learnt to tell a ring from the rest of a square. A box is proven once its bounds have one
sign, and is otherwise cut in four. The picture needs the `plot` extra.
"""

import itertools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import gossip_jax as gj


def network(x, layers):
    for weights, bias in layers[:-1]:
        x = jax.nn.relu(x @ weights + bias)
    return (x @ layers[-1][0] + layers[-1][1])[..., 0]


def trained():
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (500, 2))
    in_ring = np.abs(np.hypot(*points.T) - 0.6) < 0.22
    layers = [
        (rng.normal(0, a**-0.5, (a, b)), rng.normal(0, 0.3, b)) for a, b in itertools.pairwise([2, 20, 20, 1])
    ]
    adam = optax.adam(0.02)

    def step(_, state):
        layers, memory = state
        slopes = jax.grad(lambda p: optax.sigmoid_binary_cross_entropy(network(points, p), in_ring).mean())(
            layers
        )
        change, memory = adam.update(slopes, memory)
        return optax.apply_updates(layers, change), memory

    layers = jax.tree.map(jnp.asarray, layers)
    return jax.tree.map(np.asarray, jax.lax.fori_loop(0, 400, step, (layers, adam.init(layers)))[0])


def proven(bounds, levels=6):
    """Return the boxes on which the sign is proven, as rows (x, y, width, sign)."""
    corners = np.array([[-1.0, -1.0]])
    found = []
    for width in 0.5 ** np.arange(levels):
        corners = (corners[:, None] + width * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])).reshape(-1, 2)
        least, most = bounds(corners, corners + width)
        sign = np.select([least > 0, most < 0], [1, -1])
        found.append(np.column_stack([corners, np.full(len(sign), width), sign])[sign != 0])
        corners = corners[sign == 0]
    return np.vstack(found)


layers = trained()
f = gj.relax(lambda x: network(x, layers), n=2)
results = {
    "intervals": proven(f.interval),
    "best bounds": proven(lambda lo, hi: (f.lower_bound(lo, hi), f.upper_bound(lo, hi))),
}
titles = [f"{name}: {np.sum(b[:, 2] ** 2) / 4:.0%} proven in {len(b)} boxes" for name, b in results.items()]
print(*titles, sep="\n")

if len(sys.argv) > 1:
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    figure = Figure(figsize=(10, 5), layout="constrained")
    grid = np.meshgrid(*[np.linspace(-1, 1, 200)] * 2)
    for axes, title, boxes in zip(figure.subplots(1, 2), titles, results.values(), strict=True):
        for x, y, width, sign in boxes:
            colour = "tab:orange" if sign > 0 else "tab:blue"
            axes.add_patch(
                Rectangle((x, y), width, width, facecolor=colour, edgecolor="white", linewidth=0.4)
            )
        axes.contour(*grid, network(np.dstack(grid), layers), [0], colors="black", linewidths=1)
        axes.set(title=title, aspect="equal", xlabel="x[0]", ylabel="x[1]")
    figure.savefig(sys.argv[1], dpi=80)
