"""A ReLU network, and the reference that its bounds are held against."""

import jax
import numpy as np


def network(x, layers):
    for weights, bias in layers[:-1]:
        x = jax.nn.relu(weights @ x + bias)
    return (layers[-1][0] @ x + layers[-1][1])[0]


def crown(layers, lo, hi):
    """Return the width of backward linear bounds with adaptive slopes (Zhang et al., 2018), unrounded."""
    ranges = []
    for k, (weights, bias) in enumerate(layers):
        slopes, constant = np.vstack([weights, -weights]), np.append(bias, -bias)
        for (least, most), (before, offset) in zip(ranges[::-1], layers[:k][::-1], strict=True):
            chord = np.clip(most / (most - least), 0, 1)
            constant = constant - np.minimum(slopes, 0) @ (chord * np.minimum(least, 0))
            slopes = np.maximum(slopes, 0) * (most > -least) + np.minimum(slopes, 0) * chord
            constant, slopes = constant + slopes @ offset, slopes @ before
        lower, upper = np.split(constant + np.maximum(slopes, 0) @ lo + np.minimum(slopes, 0) @ hi, 2)
        ranges.append((lower, -upper))
    return np.diff(ranges[-1], axis=0).item()
