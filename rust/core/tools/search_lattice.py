"""Search for the generating vector of src/sampling/lattice_vector.rs, and print that file.

Component by component, for a rank-1 lattice that is good at every size 2^4 to 2^16 (Cools, Kuo and
Nuyens 2006). Each component minimises the sum over sizes of the squared worst-case error in the
Korobov space of smoothness 2, relative to the best for that size. Most integrals end on a small
lattice, so the low bits are chosen first, for the small sizes alone.
"""

import numpy as np

DIMENSIONS, LEAST_BITS, LOW_BITS, BITS = 128, 4, 10, 16
points = np.arange(2**BITS)
bernoulli = 2 * np.pi**2 * ((points / 2**BITS) ** 2 - points / 2**BITS + 1 / 6)


def best(candidates, product, factor, sizes):
    badness = np.zeros(len(candidates))
    for bits in sizes:
        own = points[:: 2 ** (BITS - bits)]
        errors = factor[np.outer(candidates, own) % 2**BITS] @ product[own] / len(own) - 1
        badness += errors / errors.min()
    return int(candidates[np.argmin(badness.round(9))])


vector, product = [], np.ones(2**BITS)
for dimension in range(DIMENSIONS):
    # Of the weights tried on boxes of 5 to 60 nodes, those that fall slowly did best.
    factor = 1 + 0.1 / (1 + dimension) ** 0.75 * bernoulli
    low = best(np.arange(1, 2**LOW_BITS, 2), product, factor, range(LEAST_BITS, LOW_BITS + 1))
    component = best(points[low :: 2**LOW_BITS], product, factor, range(LOW_BITS + 1, BITS + 1))
    product *= factor[points * component % 2**BITS]
    vector.append(component)

print("//! Made by tools/search_lattice.py.\n")
print(f"pub const GENERATOR: [u16; {DIMENSIONS}] = {vector};")
