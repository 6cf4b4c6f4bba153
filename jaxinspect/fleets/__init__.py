"""Many components, each planned apart, and their work list."""

from jaxinspect.fleets._fleet import Fleet, as_of_statement, fleet, table_lines, unmeasured_lines
from jaxinspect.fleets._folder import FleetRow
from jaxinspect.fleets._work_list import due_text
from jaxinspect.fleets._workload import Workload, workload_of
