import os
import pickle
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

from jax._src.lru_cache import LRUCache

# A command with a few tiny kernels, since the real ones take seconds to compile.
SCRIPT = """
import dataclasses, numpy as np
from jaxinspect.cli import _cache, _main
from jaxinspect.execution import Job, complete

@dataclasses.dataclass(frozen=True)
class Power:
    power: int
    def __call__(self, x):
        print("traced")
        return x**self.power

def study():
    return (yield [Job(Power(power), (np.float32(2),)) for power in range(2, 7)])

@_main.app.command()
def kernels():
    _cache.use_compilation_cache()
    print(*map(int, complete(study())))

_main.main(["kernels"])
"""
DAMAGE = [
    lambda data: data[: len(data) // 2],
    lambda data: b"",
    lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:],
    lambda data: zlib.compress(b"whole, but no kernel"),
]


def traced(folder, **settings):
    """How many kernels a run traces, and what it warns of."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder)} | settings
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True
    )
    assert result.stdout.splitlines()[-1] == "4 8 16 32 64"
    return result.stdout.count("traced"), result.stderr


def test_kernels_are_kept_and_damaged_ones_heal_in_silence(tmp_path):
    assert traced(tmp_path) == (5, "")
    for path, damage in zip(sorted(tmp_path.iterdir()), DAMAGE, strict=False):
        path.write_bytes(damage(path.read_bytes()))
    assert traced(tmp_path) == (4, "")
    assert traced(tmp_path) == (0, "")

    # Entries that cannot be replaced cost time, and no more.
    for path in list(tmp_path.iterdir()):
        path.unlink()
        path.mkdir()
    count, said = traced(tmp_path)
    assert (count, said.count("Results are the same")) == (5, 1)


def test_the_cache_can_be_turned_off(tmp_path):
    assert traced(tmp_path, JAX_ENABLE_COMPILATION_CACHE="false") == (5, "")
    assert not list(tmp_path.iterdir())


def test_only_settings_that_bear_on_compiling_get_their_own_entries(tmp_path):
    first, moved = tmp_path / "first", tmp_path / "moved"
    assert traced(first) == (5, "")
    first.rename(moved)
    idle = {
        "JAX_LOGGING_LEVEL": "ERROR",
        "JAX_TRACEBACK_FILTERING": "off",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "7",
        "JAX_COMPILATION_CACHE_MAX_SIZE": "100000000",
        "JAX_ENABLE_X64": "true",
    }
    assert traced(moved, **idle) == (0, "")
    assert traced(moved, JAX_DEFAULT_MATMUL_PRECISION="bfloat16") == (5, "")
    assert traced(moved, JAX_DISABLE_MOST_OPTIMIZATIONS="true") == (5, "")
    assert traced(moved, JAX_OPTIMIZATION_LEVEL="O1") == (5, "")


def test_the_least_recently_used_kernels_go_and_no_other_file(tmp_path):
    traced(tmp_path)
    used = set(tmp_path.iterdir())
    for path in used:
        os.utime(path, (1, 1))
    traced(tmp_path, JAX_DEFAULT_MATMUL_PRECISION="highest")
    room = str(max(path.stat().st_size for path in used) * 21 // 2)
    others = {tmp_path / name for name in ("notes.kernel", "jit_f-00-cache", f"{'a' * 64}-cache")}
    for path in others:
        path.write_bytes(bytes(int(room)))
        os.utime(path, (0, 0))
    assert traced(tmp_path) == (0, "")
    settings = {"JAX_DEFAULT_MATMUL_PRECISION": "high", "JAX_COMPILATION_CACHE_MAX_SIZE": room}
    assert traced(tmp_path, **settings) == (5, "")
    left = set(tmp_path.iterdir())
    assert used | others < left
    assert len(left - others) == 10


def test_runs_that_prune_each_others_kernels_do_not_notice(tmp_path):
    traced(tmp_path)
    room = 2 * max(path.stat().st_size for path in tmp_path.iterdir())

    def run(precision):
        limit = {"JAX_COMPILATION_CACHE_MAX_SIZE": str(room)}
        return traced(tmp_path, JAX_DEFAULT_MATMUL_PRECISION=precision, **limit)

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run, ["high", "highest"])) == [(5, "")] * 2
    assert 0 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= room


def test_jax_can_evict_from_a_folder_that_it_shares(tmp_path):
    # As earlier releases named and wrote their entries.
    (tmp_path / f"{'0' * 64}-cache").write_bytes(zlib.compress(pickle.dumps((b"", 0, 0)), 1))
    theirs = LRUCache(str(tmp_path), max_size=150)
    traced(tmp_path)
    theirs.put(f"jit_f-{'1' * 64}", zlib.compress(bytes(80), 0))
    assert traced(tmp_path) == (0, "")
    assert theirs.get(f"jit_f-{'1' * 64}")
    theirs.put(f"jit_g-{'2' * 64}", bytes(100))
    assert [path.name[:5] for path in tmp_path.glob("*-cache")] == ["jit_g"]
    assert traced(tmp_path) == (0, "")
