"""Small made-up MATPOWER cases."""

import numpy as np


def bus(number, kind=1, load=0, kv=110):
    return [number, kind, load, 0, 0, 0, 1, 1, 0, kv, 1, 1.1, 0.9]


def gen(at, on=1, least=0, most=300):
    return [at, 0, 0, 99, -99, 1, 100, on, most, least]


def branch(start=1, end=2, r=0, x=0.1, rating=0, tap=0, shift=0, angles=(-360, 360)):
    return [start, end, r, x, 0, rating, 0, 0, tap, shift, 1, *angles]


def linear(*prices):
    return [[2, 0, 0, 2, price, 0] for price in prices]


TWO_BUSES = {
    "bus": [bus(1, 3), bus(2, 2, 100)],
    "gen": [gen(1), gen(2)],
    "branch": [branch()],
    "gencost": linear(10, 50),
}


def case_text(**tables):
    """TWO_BUSES, with these tables in place of its own. It has 18 lines if they are of the same length."""
    text = "function mpc = tiny\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in (TWO_BUSES | tables).items():
        lines = "".join(" ".join(map(str, row)) + ";\n" for row in np.array(rows, dtype=float).tolist())
        text += f"mpc.{name} = [\n{lines}];\n"
    return text


def random_tables(seed):
    """A meshed case with every kind of branch in either direction, spare units, and an isolated bus."""
    rng = np.random.default_rng(seed)
    numbers = rng.permutation(np.arange(3, 40))[:9]
    kinds = [3, 2, 2, 1, 1, 2, 1, 1, 4]
    buses = np.array([bus(*each) for each in zip(numbers, kinds, strict=True)], dtype=float)
    buses[:, 2:6] = rng.uniform([-10, -5, 0, -9], [40, 9, 2, 9], (9, 4)) * (rng.random((9, 4)) < 0.7)
    buses[8, 2:6] = 0
    buses[:, 9] = rng.choice([110, 220], 9)

    pairs = [(i, (i + 1) % 8) for i in range(8)] + [(0, 4), (2, 6), (1, 5), (3, 8)]
    branches = np.array([branch(*rng.permutation(numbers[list(pair)])) for pair in pairs], dtype=float)
    branches[:, 2:5] = rng.uniform([0, 0.03, -0.05], [0.02, 0.15, 0.05], (12, 3))
    branches[:, 5] = rng.choice([0, 45, 80], 12)
    branches[:, 8], branches[:, 9] = rng.choice([0, 1, 0.97, 1.04], 12), rng.choice([0, 0, 0, 3, -2], 12)
    branches[9, 10] = 0

    units = [
        gen(numbers[at], on) for at, on in [(1, 1), (0, seed % 2), (2, 1), (1, 1), (4, 1), (5, 0), (8, 1)]
    ]
    costs = np.zeros((7, 10))
    for row, price in zip(costs, rng.uniform(10, 40, 7), strict=True):
        kinds = [
            [2, 0, 0, 4, 0, 0.02, price, 7],
            [2, 0, 0, 2, price, 3],
            [1, 0, 0, 2, 10, 500, 200, 500 + 190 * price],
            [1, 0, 0, 3, 0, 90, 30, 90 + 30 * price, 300, 90 + 400 * price],
        ]
        chosen = kinds[rng.integers(4)]
        row[: len(chosen)] = chosen
    link = [*numbers[[2, 7]], 1, 5, 0, 0, 0, 1, 1, 2, 15, -9, 9, -9, 9, 0.5, 0.02]
    return {"bus": buses, "gen": units, "branch": branches, "gencost": costs, "dcline": [link]}
