"""The limits on a problem's size."""

MAX_DEFECTS = 128
MAX_EVENTS = 100_000
MAX_KNOTS = 256
MAX_LIVES = 10**10
MAX_CURVE_POINTS = 2_000
MAX_EXPONENT = 20
MAX_AXIS = 32
MAX_DATES = 1_000
MAX_STEPS, MAX_BANDS = 10_000, 256
MAX_MINOR_REPAIRS = 4
MAX_MEMBERS, MAX_GROUPS = 2_000, 1_000
# The members that all groups list, times the most failed members that it takes to fail one.
MAX_PLACES = 100_000
# No wait is shorter than this share of the horizon.
LEAST_WAIT = 1e-3
MAX_FILE_BYTES = 1_000_000
# Times this close, relative to the horizon, are the same time.
TIME_TOLERANCE = 1e-9
# A policy spans the horizon if its last time is this close, relative to it.
HORIZON_TOLERANCE = 1e-6
# No inspection falls this near the horizon, relative to it: the rounding of a long run of waits.
LAST_MOMENT = 1e-5


# A reading that equals a limit but for this share of rounding does not exceed it.
READING_ROUNDING = 1e-6
