"""Convolution and pooling on expressions. JAX, run on serial numbers, says which elements meet."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gossip_jax.model.expression import Expression
from gossip_jax.model.operands import as_nodes


def _serial(x: Any) -> np.ndarray:
    return np.arange(1.0, x.size + 1).reshape(x.shape)


def _elements(x: Any, numbers: Any, padding: float) -> Expression:
    """Look serial numbers up. The number 0 stands for the padding."""
    return Expression(np.append(as_nodes(padding), as_nodes(x))[np.rint(numbers).astype(int)])


def convolution(image: Any, kernel: Any, **params: Any) -> Expression:
    """Add up one product for each tap, which is a place in the kernel and an input channel."""
    params["preferred_element_type"] = None
    outputs = params["dimension_numbers"].rhs_spec[0]
    shape = [1 if axis == outputs else length for axis, length in enumerate(kernel.shape)]
    taps = np.eye(np.prod(shape)).reshape(-1, *shape) * np.ones(kernel.shape)

    def through(image: np.ndarray, kernels: np.ndarray) -> jax.Array:
        return jax.vmap(lambda own: jax.lax.conv_general_dilated_p.bind(image, own, **params))(kernels)

    pixels, weights = through(_serial(image), taps), through(np.ones(image.shape), taps * _serial(kernel))
    return (_elements(image, pixels, 0.0) * _elements(kernel, weights, 0.0)).sum(axis=0)


def pooling(combine: Callable[..., Any], neutral: float, x: Expression, **params: Any) -> Expression:
    dilations = params["window_dilation"]
    edges = [
        (*ends, spread - 1) for ends, spread in zip(params["padding"], params["base_dilation"], strict=True)
    ]
    spans = [
        (length - 1) * gap + 1 for length, gap in zip(params["window_dimensions"], dilations, strict=True)
    ]
    windows = sliding_window_view(np.asarray(jax.lax.pad(_serial(x), 0.0, edges)), tuple(spans))
    windows = windows[tuple(slice(None, None, step) for step in (*params["window_strides"], *dilations))]
    places = np.moveaxis(windows.reshape(*windows.shape[: x.ndim], -1), -1, 0)
    return reduce(combine, (_elements(x, numbers, neutral) for numbers in places))
