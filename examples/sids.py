"""Counties of North Carolina whose risk of sudden infant death, 1974-78, is above the state's.

The data come with libpysal, from Cressie (1993), Statistics for Spatial Data. It saves sids.png.
"""

import geopandas
import libpysal

import excursions as ex

counties = geopandas.read_file(libpysal.examples.get_path("sids2.shp")).set_index("NAME")
expected = counties.BIR74 * counties.SID74.sum() / counties.BIR74.sum()
model = ex.fit(counties.SID74, None, ex.BYM2(counties), family="poisson", exposure=expected)
high = ex.excursions(model.predict(), 1, link=True, alpha=0.1, rng=1)
print(model.check(), f"With probability {high.coverage:.2f}, all of these are above 1:", sep="\n")
print(*counties.index[high.E], sep=", ")

ax = high.plot(counties)
ax.set_title("Relative risk of sudden infant death")
ax.set_axis_off()
ax.figure.savefig("sids.png", dpi=100, bbox_inches="tight")
