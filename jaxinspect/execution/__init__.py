"""Jobs, batches, devices, tallies and stored kernels: nothing about failures."""

from jaxinspect.execution._batches import (
    Job,
    Study,
    breadth,
    capacity,
    complete,
    complete_all,
    from_all_processes,
    prepare,
    together,
)
from jaxinspect.execution._kernels import keep_kernels
from jaxinspect.execution._sampling import Progress, sample, sample_count
from jaxinspect.execution._tally import Tally
