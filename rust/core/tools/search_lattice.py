"""Search for the generating vector of src/sampling/lattice_vector.rs, and print that file.

Component by component among random odd numbers, for a rank-1 lattice that is good at every
size 2^5 to 2^16 (Cools, Kuo and Nuyens 2006): each component minimises the sum of the logs of
the squared worst-case errors in the Korobov space of smoothness 2.
"""

import numpy as np

BITS, DIMENSIONS, CANDIDATES = 16, 128, 150
rng = np.random.default_rng(0)
size = 2**BITS
points = np.arange(size)
bernoulli = 2 * np.pi**2 * ((points / size) ** 2 - points / size + 1 / 6)


def badness(product):
    return sum(np.log(product[:: 2 ** (BITS - bits)].mean() - 1) for bits in range(5, BITS + 1))


vector, product = [], np.ones(size)
for dimension in range(DIMENSIONS):
    factor = 1 + 0.3 / (1 + dimension) ** 1.5 * bernoulli
    tries = CANDIDATES * (10 if dimension < 8 else 1)
    candidates = 2 * rng.integers(size // 2, size=tries) + 1 if dimension else [1]
    best = min(candidates, key=lambda z: badness(product * factor[points * z & (size - 1)]))
    product *= factor[points * best & (size - 1)]
    vector.append(int(best))

print("//! Made by tools/search_lattice.py.\n")
print(f"pub const GENERATOR: [u16; {DIMENSIONS}] = {vector};")
