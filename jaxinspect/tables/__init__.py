"""A user's file into typed columns, with units.

A reader names the roles that it knows, asks for each one's column, drops the rows that it cannot
use, reads whole columns as arrays, and accounts for the columns that are left:

>>> source = {"Date": ["2020-01-01", "2020-01-31"], "Depth (in)": [1, 2], "site": ["A", "A"]}
>>> columns = Columns(source, {roles.TIME: None, roles.SIZE: None})
>>> time, size = columns.require(roles.TIME), columns.require(roles.SIZE)
>>> columns.drop_incomplete([time, size])
>>> times = read_times(columns, time)
>>> (times.values - times.moment("--start", "2020-01-01")).tolist(), times.unit.name
([0.0, 30.0], 'day')
>>> (columns.numbers(size) * factor(columns.table.unit(size), unit_named("mm"))).tolist()
[25.4, 50.8]
>>> reading_lines(account(columns))[0]
'Columns used: Date as time, Depth (in) as size. Left: site.'

`lengthen` first restacks a table that has a column for each survey or specimen. `read_table` gives
the bare cells, for a reader whose headers are not roles."""

from jaxinspect.tables import _roles as roles
from jaxinspect.tables._account import Response, account, reading_lines, reading_of, residuals
from jaxinspect.tables._cells import FLAGS, as_text, duration, is_fault, key, label, words
from jaxinspect.tables._columns import Columns, Names
from jaxinspect.tables._dates import date_text, days
from jaxinspect.tables._roles import Role
from jaxinspect.tables._sizes import Sizes, find_sizes
from jaxinspect.tables._source import TableLike, read_table
from jaxinspect.tables._table import Table
from jaxinspect.tables._times import Times, conversion, day_of, read_times, settle_dates
from jaxinspect.tables._units import Unit, factor, is_garbled, is_known, split_header, unit_named
from jaxinspect.tables._values import combined
from jaxinspect.tables._wide import lengthen, lengthen_events, naming
