"""Compiling a kernel for a batch of jobs, once, and keeping it between runs if asked to.

Arguments cross to the device as two arrays, since a model has dozens of tiny ones. Large ones go
as they are.
"""

import hashlib
import os
import pickle
import platform
import re
import sys
import threading
import warnings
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

from jaxinspect.execution._store import entry_of, load, store, tidy
from jaxinspect.support import InputError

_folder: Path | None = None
# From this many numbers on, copying an array takes longer than passing it by itself.
_LARGE = 2**14
# A loaded kernel holds some 330 memory maps. Linux allows a process 65,530 by default, and XLA
# crashes when they run out, so half are left for the user's own compilations.
_MOST_LOADED = 96
# Any setting of JAX is taken to change a kernel, unless it is about caches, messages, or which
# devices there are and how they are reached. An entry's name holds its own device.
_IDLE = re.compile(
    "cache|_log_|logging|dump|traceback|pprint|captured_constants|distributed|cross_host|timeout"
    "|platform|default_device|_devices$"
)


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
    if folder is not None:
        tidy(folder)


def runs_alone(kernel: Callable[..., Any]) -> bool:
    return getattr(kernel, "alone", False)


def packed(kernel: Callable[..., Any], arguments: Any) -> tuple[Any, ...]:
    """The signature; the arguments' reals; their whole numbers and flags; and each large array."""
    leaves, tree = jax.tree.flatten(arguments)
    arrays = list(map(np.asarray, leaves))
    kinds = tuple((a.shape, "apart" if a.size >= _LARGE else a.dtype.kind) for a in arrays)

    def of_kinds(*wanted: str) -> list[np.ndarray]:
        return [each for each, (_, kind) in zip(arrays, kinds, strict=True) if kind in wanted]

    reals, wholes = (
        np.concatenate([[0], *of_kinds(*wanted)], axis=None, dtype=dtype, casting="unsafe")
        for wanted, dtype in (("f", np.float32), ("iub", np.uint32))
    )
    return Signature(kernel, tree, kinds), reals, wholes, *of_kinds("apart")


def batched(signature: Signature) -> Callable[..., Any]:
    """The kernel as a function of many jobs' packed arguments."""

    def one(reals: Any, wholes: Any, *large: Any) -> Any:
        sources, used, leaves, apart = (wholes, reals), [1, 1], [], iter(large)
        for shape, kind in signature.leaves:
            if kind == "apart":
                leaves.append(next(apart))
                continue
            real, size = kind == "f", int(np.prod(shape))
            leaf = sources[real][used[real] : used[real] + size].reshape(shape)
            leaves.append(leaf.astype({"i": np.int32, "b": bool}.get(kind, leaf.dtype)))
            used[real] += size
        return signature.kernel(*jax.tree.unflatten(signature.tree, leaves))

    def only(*arguments: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[None], one(*(each[0] for each in arguments)))

    # Under vmap a loop of unknown length masks all that it carries, even in a batch of one.
    return only if runs_alone(signature.kernel) else jax.vmap(one)


def call(signature: Signature, device: Any, *arguments: np.ndarray, dry: bool = False) -> Any:
    """A `dry` call only compiles."""
    # The kernels are float32, whatever the user has set.
    with jax.default_device(device), jax.enable_x64(False):
        with _LOOKING:
            slot = _slot(signature, len(arguments[0]), device)
        with slot.lock:
            if not slot.found:
                slot.found.append(_compiled(signature, device, *arguments))
        return None if dry else slot.found[0](*arguments)


class _Slot(NamedTuple):
    """Threads that want the same kernel wait for one of them to compile it."""

    lock: Any
    found: list[Any]


_LOOKING = threading.Lock()


@lru_cache(maxsize=_MOST_LOADED)
def _slot(signature: Signature, width: int, device: Any) -> _Slot:
    return _Slot(threading.Lock(), [])


def _compiled(signature: Signature, device: Any, *arguments: np.ndarray) -> Any:
    entry = _entry(signature, len(arguments[0]), device)
    if entry is not None:
        # Whatever is wrong with an entry, compiling again replaces it.
        with suppress(Exception):
            code, given, result = pickle.loads(load(entry))
            return deserialize_and_load(code, given, result, device.client, [device])
    traced = jax.jit(batched(signature)).lower(*arguments)
    own = getattr(signature.kernel, "options", {})
    compiled = traced.compile(
        _known_options(tuple(own.items())) if device.platform == "cpu" else {}
    )
    if entry is not None:
        try:
            store(entry, pickle.dumps(serialize(compiled)))
        except (InputError, ValueError, NotImplementedError):
            warnings.warn(
                f"the cache in {entry.parent} cannot be updated. Results are the same, but come "
                "more slowly.",
                stacklevel=1,
            )
    return compiled


@cache
def _known_options(own: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """A kernel's own options only save time, and another version of XLA may not know them."""
    options = {"xla_cpu_prefer_vector_width": 512}
    for name, value in own:
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: ()).lower().compile({name: value})
            options[name] = value
    return options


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
    return entry_of(_folder, hashlib.sha256((name + _settings() + _build()).encode()).hexdigest())


def _settings() -> str:
    """As the thread that compiles sees them."""
    return repr(sorted(item for item in jax.config.values.items() if not _IDLE.search(item[0])))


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
