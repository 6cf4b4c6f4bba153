"""What someone would write without jaxinspect: a numba simulator, with CMA-ES or differences.

It is float64, parallel over every core, and shares no code with the package. Shocks, signals and
repairs draw from separate counters, so that common random numbers stay aligned across policies.
"""

import math
import time

import cma
import numba
import numpy as np

CODES = {"none": 0, "small": 1, "large": 2}
CHUNKS = 16


@numba.njit(inline="always")
def mix(word):
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@numba.njit(inline="always")
def uniform(key, counter):
    word = mix(key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15))
    return (np.int64(word >> np.uint64(11)) + 0.5) * 2.0**-53


@numba.njit(inline="always")
def renew(sizes, cumulative, mean, key, number):
    draw, count = uniform(key, number << 8), 0
    while count < len(cumulative) - 1 and draw > cumulative[count]:
        count += 1
    for slot in range(count):
        sizes[slot] = -mean * math.log(uniform(key, (number << 8) + slot + 1))
    return count


@numba.njit(inline="always")
def read(sizes, count, spread, smallest, key, event):
    reading = spare = 0.0
    for slot in range(count):
        noise = spare
        if slot % 2 == 0:
            radius = math.sqrt(-2 * math.log(uniform(key, (event << 8) + slot)))
            angle = 2 * math.pi * uniform(key, (event << 8) + slot + 1)
            noise, spare = radius * math.cos(angle), radius * math.sin(angle)
        size = sizes[slot] * math.exp(spread * noise)
        reading += size if size >= smallest else 0.0
    return reading


@numba.njit(fastmath=True, cache=True)
def live(numbers, choices, initial, repaired, rows, key, sizes):
    horizon, first_size, new_size, rate, growth, base, ageing, per_size, interval = numbers[:9]
    small_spread, small_floor, large_spread, large_floor = numbers[9:13]
    failure, profit, large_price, small_price, repair_price = numbers[13:]
    regular, after_shock, shift = choices
    shock_key, noise_key, repair_key = key, mix(key + np.uint64(1)), mix(key + np.uint64(2))
    count = renew(sizes, initial, first_size, repair_key, 0)
    now = cost = exposure = 0.0
    shocks = visits = repairs = 0
    due, shock = interval, -math.log(uniform(shock_key, 0)) / rate
    while True:
        upcoming = min(due, shock, horizon)
        for slot in range(count):
            exposure += sizes[slot] * (upcoming - now)
        now = upcoming
        if now >= horizon * (1 - 1e-9):
            break
        if shock < due:
            shocks, visits, device = shocks + 1, 0, after_shock
            shock -= math.log(uniform(shock_key, shocks << 8)) / rate
            for slot in range(count):
                sizes[slot] *= 1 - growth * math.log(uniform(shock_key, (shocks << 8) + slot + 1))
        else:
            due, visits, device = due + interval, visits + 1, regular
        place = now / horizon * (rows.shape[1] - 1)
        knot, event = int(place), (shocks << 21) + 2 * visits
        after = place - knot
        if device == 1:
            cost += small_price
            reading = read(sizes, count, small_spread, small_floor, noise_key, event)
            device += reading > rows[2, knot] * (1 - after) + rows[2, knot + 1] * after
        if device == 2:
            cost += large_price
            due = now + interval if shift and visits == 0 else due
            reading = read(sizes, count, large_spread, large_floor, noise_key, event + 1)
            if reading > rows[0, knot] * (1 - after) + rows[0, knot + 1] * after:
                break
            if reading > rows[1, knot] * (1 - after) + rows[1, knot + 1] * after:
                cost, repairs = cost + repair_price, repairs + 1
                count = renew(sizes, repaired, new_size, repair_key, repairs)
    return cost + failure * (base * now + ageing * now**2 / 2 + per_size * exposure) - profit * now


@numba.njit(parallel=True, cache=True)
def mean_costs(numbers, choices, initial, repaired, policies, seed, lives):
    sums = np.zeros((CHUNKS, len(policies)))
    for chunk in numba.prange(CHUNKS):
        sizes = np.empty(max(len(initial), len(repaired)))
        for index in range(len(policies)):
            total = 0.0
            for life in range(chunk, lives, CHUNKS):
                key = mix(mix(np.uint64(seed + 1)) + np.uint64(life))
                total += live(numbers, choices, initial, repaired, policies[index], key, sizes)
            sums[chunk, index] = total
    return sums.sum(axis=0) / lives


def simulator(model):
    """A function of (policies, seed, lives). Policies have evenly spaced knots, and no discount."""
    hazard, costs, schedule = model.hazard, model.costs, model.schedule
    devices = [
        (d.noise / d.slope, math.exp((math.log(d.threshold) - d.intercept) / d.slope))
        for d in (model.inspection.small, model.inspection.large)
    ]
    numbers = (
        *(model.horizon, model.defects.mean_size, model.repair.mean_size),
        *(model.shocks.rate, model.shocks.mean_growth),
        *(hazard.base, hazard.ageing, hazard.per_size, schedule.interval, *devices[0], *devices[1]),
        *(
            costs.failure,
            costs.profit,
            costs.large_inspection,
            costs.small_inspection,
            costs.repair,
        ),
    )
    choices = CODES[schedule.regular], CODES[schedule.after_shock], int(schedule.shift)
    counts = np.cumsum(model.defects.count), np.cumsum(model.repair.count)
    return lambda policies, seed, lives: mean_costs(
        numbers, choices, *counts, np.ascontiguousarray(policies, float), seed, lives
    )


def cma_es(simulate, start, seed, lives, sigma):
    """Yields (lives used, seconds, thresholds) after each generation. Works in asinh(size)."""
    clock, used = time.perf_counter(), 0
    options = {"seed": seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.arcsinh(start).ravel(), sigma, options)
    spent, means = time.perf_counter() - clock, []
    while True:
        clock = time.perf_counter()
        points = strategy.ask()
        policies = np.sinh(points).reshape(-1, *start.shape)
        strategy.tell(points, simulate(policies, seed << 20 | len(means), lives).tolist())
        means.append(strategy.mean.copy())
        used, spent = used + lives * len(points), spent + time.perf_counter() - clock
        # Averaging the late means helps under noise, as it helps jaxinspect.
        yield used, spent, np.sinh(np.mean(means[len(means) * 2 // 3 :], 0)).reshape(start.shape)


def finite_differences(simulate, start, seed, lives, rate, step=0.15):
    """As `cma_es`, for central differences with Adam, a decaying rate and averaging."""
    point, path, spent = np.arcsinh(start).ravel(), [], 0.0
    first = second = np.zeros_like(point)
    nudges = step * np.concatenate([np.eye(point.size), -np.eye(point.size)])
    while True:
        clock, count = time.perf_counter(), len(path) + 1
        policies = np.sinh(point + nudges).reshape(-1, *start.shape)
        above, below = simulate(policies, seed << 20 | count, lives).reshape(2, -1)
        slope = (above - below) / (2 * step)
        first, second = (first + slope) / 2, 0.99 * second + 0.01 * slope**2
        scaled = first / (1 - 0.5**count) / (np.sqrt(second / (1 - 0.99**count)) + 1e-9)
        point = point - rate / math.sqrt(1 + count / 10) * scaled
        path.append(point)
        spent += time.perf_counter() - clock
        average = np.sinh(np.mean(path[count // 2 :], 0)).reshape(start.shape)
        yield count * lives * len(nudges), spent, average
