"""The layout of an R-INLA result.

``misc$configs`` holds a Gaussian for each configuration. Its vector is laid out as ``contents``
says in classic mode. In compact mode it lacks the predictors, which are
``rbind(pA %*% A, A) %*% x + offsets``.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints
from ..._errors import InputError
from ...fields.gaussian import Gaussian
from ...fields.latent import LatentGaussian
from ...marginals._densities import fault
from ...marginals._links import LINKS
from ._rdata import NULL, FormatError, RObject

PREDICTORS = ("APredictor", "Predictor")
# Families whose inverse link gives something other than the typical response, by how their names
# begin, and what it gives.
_NOT_THE_RESPONSE = {
    "lognormal": "the mean of the response's logarithm",
    "loglogistic": "a parameter that is not the response's mean",
    "weibull": "a rate",
    "exponential": "a rate",
    "gompertz": "a rate",
    "coxph": "a hazard",
    "stochvol": "a variance",
    "zeroinflated": "the mean without the extra zeros",
    "zeroninflated": "the mean without the extra zeros",
    "0poisson": "the mean without the extra zeros",
    "0binomial": "the probability without the extra zeros",
}


class InlaResult:
    """A fit that was made with ``config=TRUE``."""

    def __init__(self, fit: RObject, label: str) -> None:
        self._fit = fit
        self._shared = fit["misc"]["configs"]
        self._configurations = self._shared["config"].elements()
        if not self._configurations or self._configurations[0]["Q"] is NULL:
            raise InputError(
                f"{label} holds a fit without its configurations; fit it again with "
                "control.compute=list(config=TRUE)"
            )
        if self._shared["lite"].finite("lite").any():
            raise InputError(
                f"{label} holds a fit made with config='lite', which keeps only the diagonal of "
                "each precision, so joint probabilities would be wrong; fit it again with "
                "control.compute=list(config=TRUE)"
            )
        self._is_compact = bool(self._shared[".preopt"].finite(".preopt").any())
        self._latent_size = len(self._configurations[0]["mean"].finite("a configuration's mean"))
        contents = self._shared["contents"]
        tags = contents["tag"].strings("contents$tag")
        starts = contents["start"].indices("contents$start", len(tags)) - 1
        lengths = contents["length"].indices("contents$length", len(tags))
        self._blocks = {
            str(tag): range(start, start + length)
            for tag, start, length in zip(tags, starts, lengths, strict=True)
        }
        if "Predictor" not in self._blocks:
            raise FormatError("contents lists no Predictor")
        self.predictor = next(name for name in PREDICTORS if name in self._blocks)
        self._predictor_size = sum(len(self._blocks.get(name, ())) for name in PREDICTORS)
        self._left_out = self._predictor_size if self._is_compact else 0
        extent = self._left_out + self._latent_size
        if (starts < 0).any() or (lengths == 0).any() or (starts + lengths > extent).any():
            raise FormatError("contents does not match the configurations")
        if self._is_compact:
            self._offsets = self._shared["offsets"].finite("offsets", self._predictor_size)

    def size(self, name: str) -> int:
        if name not in self._blocks:
            known = ", ".join(map(repr, self._blocks))
            raise InputError(f"name must be one of the fit's ({known}), not {name!r}")
        return len(self._blocks[name])

    def field(self, names: Sequence[str], rows: Ints | None) -> LatentGaussian:
        """These blocks, one after another; or some rows of one."""
        blocks = {name: np.arange(self.size(name)) if rows is None else rows for name in names}
        places = {name: self._blocks[name].start + rows for name, rows in blocks.items()}
        matrices, offsets = zip(*map(self._projection, names, places.values()), strict=True)
        projection, offset = sparse.vstack(matrices, format="csr"), np.concatenate(offsets)
        tables = [table for block in blocks.items() for table in self._marginals(*block)]
        constraints = self._constraints()
        log_weights = self._per_configuration("log.posterior")
        # The weights include those of the integration rule, so the largest need not be the mode's.
        has_density = self._configurations[0]["log.posterior.orig"] is not NULL
        log_density = self._per_configuration("log.posterior.orig") if has_density else log_weights
        field = LatentGaussian(
            [
                self._gaussian(configuration, constraints).project(projection, offset)
                for configuration in self._configurations
            ],
            weights=np.exp(log_weights - log_weights.max()),
            mode=int(np.argmax(log_density)),
            marginals=tables if any(table is not None for table in tables) else None,
            link=[link for block in blocks.items() for link in self._links(*block)],
            skewness=self._skewness(np.concatenate(list(places.values()))),
            gaussian_likelihood=self._has_gaussian_likelihood(),
        )
        field._links.caveat = self._link_caveat()
        return field

    def _per_configuration(self, key: str) -> Floats:
        if len(self._configurations) == 1:
            return np.zeros(1)
        return np.concatenate([each[key].finite(key, 1) for each in self._configurations])

    def _gaussian(
        self, configuration: RObject, constraints: tuple[sparse.csr_array, Floats] | None
    ) -> Gaussian:
        size = self._latent_size
        mean = configuration["mean"].finite("mean", size)
        improved = configuration["improved.mean"].numbers("improved.mean")
        return Gaussian(
            np.where(np.isfinite(improved), improved, mean) if len(improved) == size else mean,
            precision=configuration["Q"].matrix("Q", (size, size)),
            constraints=constraints,
        )

    def _constraints(self) -> tuple[sparse.csr_array, Floats] | None:
        constraints = self._shared["constr"]
        values = constraints["e"].finite("constr$e")
        if len(values) == 0:
            return None
        return constraints["A"].matrix("constr$A", (len(values), self._latent_size)), values

    def _projection(self, name: str, places: Ints) -> tuple[sparse.csr_array, Floats]:
        """The matrix and offset that give these places of ``contents`` from a Gaussian."""
        if not (self._is_compact and name in PREDICTORS):
            if places.min() < self._left_out:
                raise FormatError("contents lists an effect among the predictors")
            identity = sparse.eye_array(self._latent_size, format="csr")
            return identity[places - self._left_out], np.zeros(len(places))
        if places.max() >= self._predictor_size:
            raise FormatError("contents lists a predictor among the effects")
        rows = places - self._blocks[name].start
        inner_size = self.size("Predictor")
        inner = self._shared["A"].matrix("A", (inner_size, self._latent_size))
        if name == "Predictor":
            return inner[rows], self._offsets[places]
        outer = self._shared["pA"].matrix("pA", (self.size(name), inner_size))
        return outer[rows] @ inner, self._offsets[places]

    def _marginals(self, name: str, rows: Ints) -> Sequence[Floats | None]:
        """INLA's tables. It returns those of the predictors only on request."""
        if name in PREDICTORS:
            tables = self._fit["marginals.linear.predictor"].elements()
            if len(tables) == self._predictor_size:
                tables = tables[self._blocks[name].start : self._blocks[name].stop]
            elif name != self.predictor:
                tables = []
        else:
            tables = self._fit["marginals.random"][name].elements()
            tables = tables or [self._fit["marginals.fixed"][name]]
        is_whole = len(tables) == self.size(name)
        return [_table(tables[row]) if is_whole else None for row in rows]

    def _skewness(self, places: Ints) -> Floats | None:
        """Compact mode has none, and classic mode none for nodes without a marginal."""
        if self._is_compact and places.min() < self._left_out:
            return None
        values = [each["skewness"].numbers("skewness") for each in self._configurations]
        if any(len(each) != self._latent_size for each in values):
            return None
        skewness = np.stack(values)[:, places - self._left_out]
        known = np.isfinite(skewness)
        return np.where(known, skewness, 0.0) if known.any() else None

    def _links(self, name: str, rows: Ints) -> Sequence[str | None]:
        """The model's link if it has only one; else that of each response, where it is given."""
        links = self._fit["misc"]["linkfunctions"]
        names = [link if link in LINKS else None for link in links["names"].strings("links")]
        if len(set(names)) == 1:
            return names[:1] * len(rows)
        numbers = links["link"].numbers("links")
        if name != self.predictor or len(numbers) != self.size(name):
            return [None] * len(rows)
        by_number = dict(enumerate(names, start=1))
        return [by_number.get(number) for number in numbers[rows].tolist()]

    def _link_caveat(self) -> str | None:
        families = self._fit[".args"]["family"]
        for family in families.value if families.kind == "strings" else ():
            for start, meaning in _NOT_THE_RESPONSE.items():
                if str(family).lower().replace(".", "").startswith(start):
                    return (
                        f"link=True does not lead to the scale of the data in a {family} fit: its "
                        f"inverse link gives {meaning}. Put levels on the predictor's scale "
                        "yourself, and leave link out"
                    )
        return None

    def _has_gaussian_likelihood(self) -> bool:
        families = self._fit[".args"]["family"]
        links = self._fit["misc"]["linkfunctions"]["names"].strings("links")
        return (
            families.kind == "strings"
            and all(str(family).lower() in ("gaussian", "normal") for family in families.value)
            and set(links) <= {"identity"}
        )


def _table(marginal: RObject) -> Floats | None:
    """None for a table that is missing or degenerate, as that of a node without variance is."""
    if marginal.kind == "list":
        columns = [marginal[key].numbers("a marginal") for key in "xy"]
    elif marginal.kind == "double":
        columns = np.array_split(marginal.numbers("a marginal"), 2)
    else:
        return None
    if len(columns[0]) != len(columns[1]):
        return None
    table = np.column_stack(columns)
    # Rounding can make close points equal.
    table = table[np.r_[True, table[1:, 0] != table[:-1, 0]][: len(table)]]
    return None if fault(table) else table
