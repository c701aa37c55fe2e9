"""Print src/normal/reference.txt: x, Phi(x), ln Phi(x), p and Phi^-1(p), from mpmath."""

import mpmath as mp

mp.mp.dps = 60
xs = [-37.4 + 0.3517 * k for k in range(128)]
ps = [10 ** (-(k**2) / 32.1) * 0.49 for k in range(98)]
ps += [0.5 + (-0.3) ** k for k in range(1, 16)] + [1 - 0.1**k for k in range(1, 16)]
for x, p in zip(xs, ps, strict=True):
    tail = min(mp.mpf(p), 1 - mp.mpf(p))
    root = mp.findroot(lambda z, t=tail: mp.log(mp.ncdf(z) / t), -mp.sqrt(-2 * mp.log(2 * tail)))
    cdf = mp.ncdf(x)
    print(x, float(cdf), float(mp.log(cdf)), p, float(root if p < 0.5 else -root))
