"""Memory on a GPU, which is released when its Python object goes."""

import weakref

import numpy as np

from gossip_jax.kernels.gpu.driver import Driver


class Buffer:
    def __init__(self, driver: Driver, size: int) -> None:
        self._driver = driver
        self.address = driver.allocate(max(size, 8))  # the driver refuses a size of zero
        weakref.finalize(self, driver.release, self.address).atexit = False

    @classmethod
    def of(cls, driver: Driver, array: np.ndarray) -> "Buffer":
        """Returns a copy of the array, row after row."""
        buffer = cls(driver, array.nbytes)
        if array.size:
            driver.upload(buffer.address, np.ascontiguousarray(array))
        return buffer

    def copy_to(self, array: np.ndarray) -> np.ndarray:
        """Overwrites the array, and returns it."""
        if array.size:
            landing = array if array.flags.c_contiguous else np.empty(array.shape, array.dtype)
            self._driver.download(self.address, landing)
            if landing is not array:
                array[...] = landing
        return array
