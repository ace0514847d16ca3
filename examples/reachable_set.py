"""Enclose all trajectories of Van der Pol's oscillator from a box: python reachable_set.py [PICTURE]

The bounds hold for the Runge-Kutta steps as written; their error as a solution of the ODE is not included.
The picture needs the `plot` extra.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import gossip_jax as gj

STEP, STEPS = 0.05, 100


def rate(x):
    return jnp.stack([x[1], (1 - x[0] ** 2) * x[1] - x[0]])


def runge_kutta(x, _):
    a = rate(x)
    b = rate(x + STEP / 2 * a)
    c = rate(x + STEP / 2 * b)
    d = rate(x + STEP * c)
    return x + STEP / 6 * (a + 2 * b + 2 * c + d), x


def trajectory(start):
    """Return every fifth state."""
    return jax.lax.scan(runge_kutta, start, length=STEPS)[1][::5]


lo, hi = np.array([1.35, 2.25]), np.array([1.45, 2.35])
f = gj.relax(trajectory, n=2)
least, most = f.lower_bound(lo, hi), f.upper_bound(lo, hi)
intervals = f.interval(lo, hi)

starts = lo + (hi - lo) * np.random.default_rng(0).uniform(-0.2, 1.2, (300, 2)).clip(0, 1)
samples = np.asarray(jax.vmap(trajectory)(starts))
for k in 4, 8, 19:
    widths = np.ptp(samples[:, k], axis=0), most[k] - least[k], intervals.hi[k] - intervals.lo[k]
    print(
        "t = {:.2f}: widths of the samples {}, bounds {}, intervals {}".format(
            5 * k * STEP, *np.round(widths, 3)
        )
    )

if len(sys.argv) > 1:
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    figure = Figure(figsize=(7, 6), layout="constrained")
    axes = figure.subplots()
    for k, (corner, far) in enumerate(zip(intervals.lo[:4], intervals.hi[:4], strict=True)):
        label = None if k else "intervals, until t = 0.75"
        axes.add_patch(Rectangle(corner, *(far - corner), fill=False, color="tab:orange", label=label))
    for k, (corner, far) in enumerate(zip(least, most, strict=True)):
        axes.add_patch(Rectangle(corner, *(far - corner), color="tab:cyan", label=None if k else "bounds"))
    axes.plot(*samples.reshape(-1, 2).T, ".", color="black", markersize=0.3, label="sampled states")
    axes.set(xlabel="x[0]", ylabel="x[1]", title=f"Every fifth of {STEPS} Runge-Kutta steps of {STEP}")
    axes.legend(loc="upper left", markerscale=10)
    figure.savefig(sys.argv[1], dpi=100)
