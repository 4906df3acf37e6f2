"""Monitors with state, on white noise. Each is a finite state machine, so its Markov chain gives the exact rate."""

import functools

import numba
import numpy as np
from scipy import stats


@numba.njit
def _states(values, edges, table):
    states = np.empty(values.shape, dtype=np.int64)
    for trial in range(len(values)):
        state = 0
        for epoch in range(values.shape[1]):
            band = 0
            for edge in edges:
                band += values[trial, epoch] > edge
            states[trial, epoch] = state = table[state, band]
    return states


def hysteresis(on, off, epochs_set):
    """Set above `on`, cleared below `off`; it alarms after so many epochs set."""
    return [off, on], epochs_set, lambda count, band: count + 1 if band > (count == 0) else 0


def up_down(level, up, top):
    """A value past ±`level` adds `up`, and any other takes 1 off."""
    return [-level, level], top, lambda count, band: max(count - 1, 0) if band == 1 else count + up


def armed_counter(arm, level, top):
    """A spike arms it. Then a value above `level` adds 1 and any other takes 3 off, until it is disarmed at 0."""

    def step(count, band):
        if count == 0:
            return int(band == 2)
        return count + 1 if band else max(count - 3, 0)

    return [level, arm], top, step


def second_strike(level, within):
    """A value past ±`level` alarms if there was another in the last `within` epochs."""

    def step(age, band):
        if band != 1:
            return within + 1 if age else 1
        return age + 1 if 0 < age < within else 0

    return [-level, level], within + 1, step


def gated_counter(level, gate, up, top):
    """A value above `level` adds `up`, and a lower one takes 1 off. One past ±`gate` is an outlier, and clears it."""
    return [-gate, level, gate], top, lambda count, band: (0, max(count - 1, 0), count + up, 0)[band]


def beside_a_limit(limit, machine):
    """The same machine, which also alarms at once on a value past ±`limit`."""
    edges, top, step = machine
    return (
        [-limit, *edges, limit],
        top,
        lambda state, band: step(state, band - 1) if 0 < band <= len(edges) + 1 else top,
    )


# name: (epochs, whether the count is its score, (band edges, the state that alarms, the next state))
MACHINES = {
    "hysteresis": (500, False, hysteresis(4.0, 0.5, 13)),
    "hysteresis, graded": (100, True, hysteresis(4.5, 0.0, 16)),
    "hysteresis at 5 sigma for 30 epochs": (120, False, hysteresis(5.0, -0.5, 30)),
    "up/down counter": (200, False, up_down(2.5, 4, 20)),
    "counter armed by a spike": (120, False, armed_counter(4.2, 0.3, 14)),
    "counter behind a gate": (60, False, gated_counter(1.9, 2.7, 3, 19)),
    "counter behind a gate, graded": (60, True, gated_counter(1.9, 2.7, 3, 19)),
    "second strike": (120, False, second_strike(4.8, 20)),
    "hysteresis beside a limit check": (120, False, beside_a_limit(7.5, hysteresis(4.0, 0.5, 12))),
    "up/down counter beside a limit check": (120, False, beside_a_limit(7.5, up_down(2.5, 4, 22))),
}


@functools.cache
def _machine(name):
    edges, top, step = MACHINES[name][2]
    table = [[min(step(state, band), top) for band in range(len(edges) + 1)] for state in range(top)]
    return np.array(edges), np.array([*table, [top] * (len(edges) + 1)])


def truth(name):
    edges, table = _machine(name)
    transitions = np.zeros((len(table), len(table)))
    for band, chance in enumerate(-np.diff(stats.norm.sf([-np.inf, *edges, np.inf]))):
        transitions[np.arange(len(table)), table[:, band]] += chance
    return float(np.linalg.matrix_power(transitions, MACHINES[name][0])[0, -1])


class Timer:
    def __init__(self, name):
        self.is_graded, (self.edges, self.table) = MACHINES[name][1], _machine(name)

    def score(self, signals):
        share = _states(signals.values, self.edges, self.table) / (len(self.table) - 1)
        return share if self.is_graded else share >= 1
