"""Chooses the devices on which a sweep runs."""

import os
import re
from collections.abc import Sequence
from typing import Any

import jax

from .._common.limits import usable_cores


def host_device() -> Any:
    """For small work that suits a CPU. `JAX_PLATFORMS=cuda` leaves JAX none, and a card must do."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def cuda_ordinal(device: Any) -> int | None:
    """The driver's number for an NVIDIA card. JAX calls AMD's "gpu" too."""
    is_cuda = device.platform == "gpu" and "cuda" in device.client.platform_version.lower()
    return int(device.local_hardware_id) if is_cuda else None


def choose_devices(request: Any) -> list[Any]:
    """All local accelerators, or else the CPU; or what is asked for, as in "gpu" or "gpu:1"."""
    if request is None:
        return list(jax.local_devices())
    if isinstance(request, jax.Device):
        return [request]
    if isinstance(request, Sequence) and not isinstance(request, str) and request:
        return [device for item in request for device in choose_devices(item)]
    match = re.fullmatch(r"(cpu|gpu|cuda|rocm|tpu)(?::(\d+))?", str(request).lower())
    if not match:
        raise ValueError(
            f"Unknown device {request!r}. "
            "Give 'cpu', 'gpu', a numbered one such as 'gpu:1', a jax.Device, or a list of these."
        )
    try:
        found = list(jax.local_devices(backend=match[1]))
    except RuntimeError:
        found = []
    if match[2]:
        found = found[int(match[2]) :][:1]
    if not found and match[0] == "cpu":
        raise ValueError(
            f"JAX has no CPU device, since JAX_PLATFORMS is {os.environ.get('JAX_PLATFORMS')!r}. "
            "Add ',cpu' to it, or unset it."
        )
    if not found:
        raise ValueError(
            f"Device {request!r} is not available; JAX sees {describe(jax.local_devices())}. "
            "For an NVIDIA GPU, install jaxleslie with the 'cuda' extra. Otherwise choose 'cpu'."
        )
    return found


def describe(devices: Sequence[Any]) -> str:
    return ", ".join(
        f"{device.platform}:{device.id}"
        + (f" ({device.device_kind})" if device.platform != "cpu" else "")
        for device in devices
    )


def default_threads(devices: Sequence[Any]) -> int:
    """One for each core; or two for each accelerator, so that transfer overlaps with compute."""
    if devices[0].platform != "cpu":
        return 2 * len(devices)
    return max(usable_cores(), len(devices))
