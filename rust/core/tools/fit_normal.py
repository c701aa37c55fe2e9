"""Fit the rational functions of src/normal/coefficients.rs, and print that file.

Iterated linear least squares on the relative error (Sanathanan and Koerner 1963), in mpmath.
"""

import mpmath as mp

mp.mp.dps = 70
MEDIAN_ROOT = mp.mpf(float(mp.sqrt(2 * mp.log(2))))


def mills(x):
    return mp.ncdf(-x) * mp.exp(x * x / 2)


def quantile_ratio(offset):
    log_p = -((offset + MEDIAN_ROOT) ** 2) / 2
    x = mp.findroot(lambda x: mp.log(mp.ncdf(-x)) - log_p, offset)
    return x / (-log_p - mp.log(2))


def fit(name, comment, function, end, degree):
    angles = [mp.pi * (k + 0.5) / 90 for k in range(90)]
    xs = [2 * (1 + mp.mpf(end) / 2) ** ((1 - mp.cos(angle)) / 2) - 2 for angle in angles]
    ys = [function(x) for x in xs]
    below = [1]
    for _ in range(5):
        rows, right = [], []
        for x, y in zip(xs, ys, strict=True):
            weight = 1 / (y * mp.polyval(below[::-1], x))
            powers = [weight * x**k for k in range(degree + 2)]
            rows.append(powers[:-1] + [-y * power for power in powers[1:]])
            right.append(weight * y)
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(right))[0])
        above, below = solution[: degree + 1], [1, *solution[degree + 1 :]]
    assert min(below) > 0, "the denominator may have a root"
    error = max(
        abs(mp.polyval(above[::-1], x) / mp.polyval(below[::-1], x) / y - 1)
        for x, y in zip(xs, ys, strict=True)
    )
    print(f"\n/// {comment}, on [0, {end}], with relative error {float(error):.0e}.")
    for part, values in ("NUMERATOR", above), ("DENOMINATOR", below):
        print(f"pub const {name}_{part}: [f64; {len(values)}] = {[float(v) for v in values]};")


print("//! Made by tools/fit_normal.py. Coefficients run from the constant term upwards.\n")
print(f"/// sqrt(-2 ln p) at p = 1/2.\npub const MEDIAN_ROOT: f64 = {float(MEDIAN_ROOT)};")
fit("MILLS", "Phi(-x) exp(x^2 / 2)", mills, 40, 9)
fit("QUANTILE", "Phi^-1(p) / ln(2p) against sqrt(-2 ln p) - MEDIAN_ROOT", quantile_ratio, 38, 11)
