"""Running jobs in vmapped batches, over every device and process that JAX sees.

A job's result depends on its own arguments alone: not on its neighbours in a batch, nor on how
many devices share the work. A study is a generator that yields lists of jobs and is sent their
results, so that the jobs of many studies can share batches.
"""

import os
import pickle
import queue
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxinspect.execution._kernels import call, packed, runs_alone

T = TypeVar("T")
# Jobs in a batch, and how many times more lives each simulates at once. A CPU's batch must stay in
# its cache, and an accelerator needs some hundred thousand lives to be busy.
_CPU_WIDTH, _ACCELERATOR_WIDTH, _ACCELERATOR_BREADTH = 4, 64, 16


class Job(NamedTuple):
    """``kernel(*arguments)``. Equal kernels with equal shapes share a compilation and a batch.

    A kernel whose `alone` is true has too few jobs to fill a batch, so each runs by itself. Its
    `options`, if it has any, are for XLA on a CPU.
    """

    kernel: Callable[..., Any]
    arguments: tuple[Any, ...]


Study = Generator[list[Job], list[Any], T]


def complete(study: Study[T]) -> T:
    return next(complete_all([study]))[1]


def complete_all(studies: Iterable[Study[T]], large: bool = False) -> Iterator[tuple[int, T]]:
    """Run studies side by side, a few at a time. Gives each result with its index as it ends.

    Fewer run at once if they are `large`: each holds much memory, and its jobs run alone.
    """
    waiting = enumerate(studies)
    most = 2 * (1 if large else width()) * max(jax.device_count(), 2)
    running: list[tuple[int, Study[T], Any]] = []
    while running := running + [(i, s, None) for i, s in islice(waiting, most - len(running))]:
        asking = []
        for index, study, answer in running:
            try:
                asking.append((index, study, study.send(answer)))
            except StopIteration as ended:
                yield index, ended.value
        results = iter(run([job for _, _, jobs in asking for job in jobs]))
        running = [(i, study, list(islice(results, len(jobs)))) for i, study, jobs in asking]


def together(studies: list[Study[T]]) -> Study[list[T]]:
    """One study made of several, whose jobs share batches."""
    results: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(studies)))
    while True:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = studies[index].send(answer)
            except StopIteration as ended:
                results[index] = ended.value
        if not asked:
            return [results[index] for index in range(len(studies))]
        found = iter((yield [job for jobs in asked.values() for job in jobs]))
        answers = {index: list(islice(found, len(jobs))) for index, jobs in asked.items()}


def on_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def width() -> int:
    return _ACCELERATOR_WIDTH if on_accelerator() else _CPU_WIDTH


def breadth() -> int:
    return _ACCELERATOR_BREADTH if on_accelerator() else 1


def capacity() -> int:
    """How many jobs fill the hardware. It is the same on all CPUs, so that their results are."""
    return width() * (jax.device_count() if on_accelerator() else 2)


def run(jobs: list[Job]) -> list[Any]:
    """Each job's result, as NumPy arrays. Every process must pass the same jobs."""
    packs = [packed(*job) for job in jobs]
    alike = defaultdict(list)
    for index, (signature, *_) in enumerate(packs):
        alike[signature].append(index)
    batches: list[tuple[list[int], int]] = []
    for signature, group in alike.items():
        size = 1 if runs_alone(signature.kernel) else width()
        batches += [(group[first : first + size], size) for first in range(0, len(group), size)]
    executor, idle = _workers()

    def run_batch(work: tuple[list[int], int]) -> list[tuple[int, Any]]:
        batch, size = work
        signatures, *arguments = zip(
            *(packs[index] for index in batch + batch[:1] * (size - len(batch))), strict=True
        )
        stacked = [np.array(each) if size > 1 else each[0][None] for each in arguments]
        device = idle.get()
        try:
            leaves, tree = jax.tree.flatten(call(signatures[0], device, *stacked))
            leaves = [np.asarray(leaf) for leaf in leaves]
        finally:
            idle.put(device)
        return [
            (i, jax.tree.unflatten(tree, [leaf[row] for leaf in leaves]))
            for row, i in enumerate(batch)
        ]

    mine = batches[jax.process_index() :: jax.process_count()]
    results = dict(from_all_processes([r for done in executor.map(run_batch, mine) for r in done]))
    return [results[index] for index in range(len(jobs))]


def prepare(job: Job) -> None:
    """Have a job's kernel compiled in the background, since one like it will be wanted later."""
    signature, *arguments = packed(*job)
    batch = [np.array([each] * (1 if runs_alone(job.kernel) else width())) for each in arguments]
    _background().submit(call, signature, jax.local_devices()[0], *batch, dry=True)


@cache
def _background() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1)


@cache
def _workers() -> tuple[ThreadPoolExecutor, queue.SimpleQueue]:
    """A thread for each device. A lone CPU device runs a call on each core at once."""
    devices = list(jax.local_devices())
    if len(devices) == 1 and devices[0].platform == "cpu":
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        devices *= len(usable) if usable else os.cpu_count() or 1
    idle: queue.SimpleQueue = queue.SimpleQueue()
    for device in devices:
        idle.put(device)
    return ThreadPoolExecutor(len(devices)), idle


def from_all_processes(items: list[Any]) -> list[Any]:
    if jax.process_count() == 1:
        return items
    from jax.experimental.multihost_utils import process_allgather

    # The processes of one JAX job already trust each other with code.
    payload = np.frombuffer(pickle.dumps(items), np.uint8)
    longest = int(process_allgather(np.int32(len(payload))).max())
    # Lengths that are powers of two keep the gather from compiling each time.
    gathered = process_allgather(np.pad(payload, (0, 2 ** longest.bit_length() - len(payload))))
    return [item for part in gathered for item in pickle.loads(part.tobytes())]
