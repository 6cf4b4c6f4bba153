"""Compiling a kernel for a batch of jobs, once, and keeping it between runs if asked to.

Arguments cross to the device as two arrays, since a model has dozens of tiny ones.
"""

import hashlib
import os
import pickle
import platform
import sys
import threading
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxinspect.support import InputError, write_atomically

_folder: Path | None = None


class Signature(NamedTuple):
    """All that a compilation depends on. `leaves` holds each one's shape and kind of number."""

    kernel: Callable[..., Any]
    tree: Any
    leaves: tuple[tuple[tuple[int, ...], str], ...]


def keep_kernels(folder: Path | None) -> None:
    """From now on, store kernels in this folder, from which they load without being traced.

    JAX's own cache must be off: it saves no tracing, and what it has loaded cannot be stored again.
    """
    global _folder
    _folder = folder


def packed(kernel: Callable[..., Any], arguments: Any) -> tuple[Signature, np.ndarray, np.ndarray]:
    """The arguments' reals, and their whole numbers and flags."""
    leaves, tree = jax.tree.flatten(arguments)
    arrays = list(map(np.asarray, leaves))
    reals, wholes = (
        np.concatenate([[0], *chosen], axis=None, dtype=dtype, casting="unsafe")
        for chosen, dtype in (
            ([array for array in arrays if array.dtype.kind == "f"], np.float32),
            ([array for array in arrays if array.dtype.kind != "f"], np.uint32),
        )
    )
    kinds = tuple((array.shape, array.dtype.kind) for array in arrays)
    return Signature(kernel, tree, kinds), reals, wholes


def batched(signature: Signature) -> Callable[..., Any]:
    """The kernel as a function of many jobs' packed arguments."""

    def one(reals: Any, wholes: Any) -> Any:
        sources, used, leaves = (wholes, reals), [1, 1], []
        for shape, kind in signature.leaves:
            real, size = kind == "f", int(np.prod(shape))
            leaf = sources[real][used[real] : used[real] + size].reshape(shape)
            leaves.append(leaf.astype({"i": np.int32, "b": bool}.get(kind, leaf.dtype)))
            used[real] += size
        return signature.kernel(*jax.tree.unflatten(signature.tree, leaves))

    return jax.vmap(one)


def call(signature: Signature, device: Any, reals: np.ndarray, wholes: np.ndarray) -> Any:
    # The kernels are float32, whatever the user has set.
    with jax.default_device(device), jax.enable_x64(False):
        with _LOOKING:
            slot = _slot(signature, len(reals), device)
        with slot.lock:
            if not slot.found:
                slot.found.append(_compiled(signature, device, reals, wholes))
        return slot.found[0](reals, wholes)


class _Slot(NamedTuple):
    """Threads that want the same kernel wait for one of them to compile it."""

    lock: Any
    found: list[Any]


_LOOKING = threading.Lock()


@lru_cache(maxsize=256)
def _slot(signature: Signature, width: int, device: Any) -> _Slot:
    return _Slot(threading.Lock(), [])


def _compiled(signature: Signature, device: Any, *arguments: np.ndarray) -> Any:
    entry = _entry(signature, len(arguments[0]), device)
    if entry is not None:
        # Whatever is wrong with an entry, compiling again replaces it.
        with suppress(Exception):
            code, given, result = pickle.loads(zlib.decompress(entry.read_bytes()))
            return deserialize_and_load(code, given, result, device.client, [device])
    options = {"xla_cpu_prefer_vector_width": 512} if device.platform == "cpu" else None
    compiled = jax.jit(batched(signature), compiler_options=options).lower(*arguments).compile()
    if entry is not None:
        try:
            content = pickle.dumps(serialize(compiled))
            write_atomically(entry, zlib.compress(content, 1))
        except (InputError, ValueError, NotImplementedError):
            warnings.warn(
                f"the cache in {entry.parent} cannot be updated. Results are the same, but come "
                "more slowly.",
                stacklevel=1,
            )
    return compiled


def _entry(signature: Signature, width: int, device: Any) -> Path | None:
    """None for a kernel that holds a user's code, such as an optimiser: it has no stable name."""
    kernel, tree, leaves = signature
    title = f"{kernel.__module__}.{getattr(kernel, '__qualname__', kernel)}"
    hardware = device.id, device.device_kind, device.client.platform_version
    name = repr((title, tree, leaves, width, hardware))
    if _folder is None or " at 0x" in name or "<locals>" in name or "<lambda>" in name:
        return None
    if not _is_shipped(tree):
        return None
    return _folder / f"{hashlib.sha256((name + _build()).encode()).hexdigest()}-cache"


def _is_shipped(tree: Any) -> bool:
    kind, _ = tree.node_data() or (tuple, None)
    return kind.__module__.split(".")[0] in ("builtins", "jaxinspect") and all(
        map(_is_shipped, tree.children())
    )


@cache
def _build() -> str:
    """Tells apart any two versions of this package, of what compiles it, and of the processor."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    processor = platform.node()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = sys.version, jax.__version__, jaxlib.__version__, metadata.version("optax")
    return repr((source.hexdigest(), versions, processor, os.environ.get("XLA_FLAGS")))
