import jax
import pytest


@pytest.fixture
def unoptimised():
    """Compile a quarter sooner. Tests of rounding do without this, since the optimiser is what they check."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
