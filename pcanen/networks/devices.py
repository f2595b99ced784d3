"""What the networks may ask of JAX's devices. Importing this module imports JAX."""

import jax

PRECISION = "float32"  # of matrix products: members can differ by less than a GPU's TF32 resolves


def measure_device_room() -> int | None:
    """The bytes that a batch may take on each accelerator: half of what is free on the fullest. None on a processor."""
    statistics = [device.memory_stats() or {} for device in jax.local_devices() if device.platform != "cpu"]
    free = [entry["bytes_limit"] - entry["bytes_in_use"] for entry in statistics if "bytes_limit" in entry]
    return min(free) // 2 if free else None
