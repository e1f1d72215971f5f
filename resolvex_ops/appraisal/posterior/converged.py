"""The probed maps of a converged solution.

The variance has two independent estimates, which each cell weighs by their precision. The lattice's
is best where the covariance falls off quickly. The samples' is Rao-Blackwellized: given all other
cells, one cell's variance is 1/Hᵢᵢ, so only the rest is sampled. Smooth and weak modes, which would
make all cells err together, are taken out of both and counted exactly.

References
----------
Sidén, Lindgren, Bolin and Villani (2018), Efficient covariance approximations for large sparse
precision matrices.
"""

import functools
import math

import numpy as np

from ...core.blocks import BLOCK
from ...core.parts import Part
from ...core.types import Array
from ...solvers.draws import Draws
from .base import Maps
from .colouring import FEWEST
from .deflation import Deflation
from .estimates import Estimate, Moments, quotient
from .iterative import Iterative
from .jobs import results
from .lattice import Lattice
from .pilot import Rhs
from .probing import Map, Probes, Tally, added
from .separable import Separable


class ConvergedProbes(Probes):
    """With samples of the kind "both" there is no lattice, and only ``std`` is found."""

    def __init__(
        self,
        posterior: Iterative,
        parts: list[Part],
        probes: int,
        nodes: int,
        draws: Draws,
        threads: int,
    ) -> None:
        super().__init__(posterior.precision, parts)
        self._posterior, self.error, n = posterior, posterior.error, self.system.unknowns
        self._threads = threads
        self._kinds = [kind for kind in posterior.needs if kind != "signs"]
        self.cost = max(need.steps for need in posterior.needs.values())
        self.lattice = None
        if "both" not in self._kinds:
            sizes = posterior.lattice_sizes
            self.lattice = Lattice(parts, sizes, self.system.dtype, probes, draws.seed())
        self._inverse = quotient(np.ones(n), self.precision.diagonal)
        self._conditional = self._inverse * self.precision.is_exact
        weak = images = np.empty((n, 0))
        if posterior.is_regular:
            # The solutions for white signs are rich in the weakest modes.
            _, weak, images = posterior.first["signs"]
        nodes *= posterior.is_regular
        self._guide = self._inverse
        if isinstance(separable := posterior.preconditioner, Separable) and posterior.is_regular:
            modes = separable.weakest(min(max(nodes, BLOCK), 3 * BLOCK))
            self._guide, weak, nodes = separable.diagonal(), np.hstack([weak, modes]), 0
        self._exact = Deflation(
            self.precision, parts, nodes, weak, images, self._conditional, threads
        )
        self.work = 2 * self._exact.size
        tallies = (self._read(kind, *posterior.first[kind][:2], draws) for kind in self._kinds)
        self.first = functools.reduce(added, tallies)
        posterior.first.clear()

    def probe_lattice(self, index: int) -> Tally:
        posterior, lattice = self._posterior, self.lattice
        assert lattice is not None
        probes, need = lattice.block(index), posterior.needs["signs"]
        need = need._replace(residual=need.residual / math.sqrt(FEWEST))
        solutions, failed = posterior.solve_probes(posterior.lattice_rhs(probes), [need])
        if not posterior.is_regular:
            return {"resolution": lattice.read(probes, solutions), "failed": failed}
        along = self._exact.along(Rhs(probes))
        resolved = posterior.resolved(probes, solutions)
        images = {
            "variance": solutions - along,
            "resolution": resolved,
            "rest of resolution": resolved - self.system.gram(along),
        }
        tally: Tally = {name: lattice.read(probes, each) for name, each in images.items()}
        return tally | {"failed": failed}

    def sample(self, count: int, draws: Draws) -> Tally:
        posterior, kinds = self._posterior, self._kinds
        drawn = [posterior.rhs(kind, count // len(kinds), draws) for kind in kinds]
        needs = [posterior.needs[kind] for kind in kinds]
        solutions, failed = posterior.solve_probes(np.hstack([rhs.block for rhs in drawn]), needs)
        tally: Tally = {"failed": failed}
        for kind, rhs, models in zip(kinds, drawn, np.hsplit(solutions, len(kinds)), strict=True):
            tally |= self._read(
                kind, rhs, models if rhs.centre is None else models + rhs.centre, draws
            )
        return tally

    def _read(self, kind: str, rhs: Rhs, models: Array, draws: Draws) -> Tally:
        models = np.ascontiguousarray(models)
        along = self._exact.along(rhs)
        rest = models - along
        if self.precision.is_exact:
            rest -= self._conditional[:, None] * (rhs.block - self.precision.product(along))
        tally = {f"rest of {kind}": Moments.of(rest, rest, draws)}
        if self._knows_prior:
            explained = models if rhs.centre is None else rhs.centre - models
            tally[f"explained by {kind}"] = Moments.of(explained, explained, draws)
        if kind == "noise":
            tally["noise"] = Moments.of(models, models, draws)
            tally["resolved"] = Moments.of(models, rhs.block, draws)
            tally["rest of its square"] = Moments.of(models - along, models + along, draws)
        if self.lattice is not None:
            tally[f"leverage of {kind}"] = self._leverage(models, None, draws)
        return tally

    @property
    def _knows_prior(self) -> bool:
        prior = self.system.problem.covariance
        return prior is not None and prior.knows_diagonal

    def maps(self, tally: Tally) -> tuple[Maps, Maps]:
        precision, inverse = self.precision, self._inverse
        share = precision.coverage * inverse
        features = [self._around(precision.coverage) * inverse + 1e-3 * share.mean(), inverse]
        features.append(share + self._around(share) + 1e-3 * share.mean())
        jobs = (
            functools.partial(self._error_bars, tally, features),
            functools.partial(self._resolved, tally, share),
        )
        ((std, error), noise), (resolution, importance) = results(jobs, self._threads)
        bounded = ~self._posterior.unconstrained()
        pairs = resolution, (np.where(bounded, std, np.inf), error * bounded), noise, importance
        return Maps(*(value for value, _ in pairs)), Maps(*(error for _, error in pairs))

    def _error_bars(self, tally: Tally, features: list[Array]) -> tuple[Map, Map]:
        """``std`` and ``noise_std``."""
        std = self._deviation(self._variance(tally), self._guide, features, self._conditional)
        if "noise" not in tally:
            return std, self._missing(len(std[0]))
        # A cell's own std shares the samples' luck, which the guide would pass on as truth.
        features = [*features, self._around(std[0])]
        return std, self._deviation(self._noise(tally), self._inverse, features)

    def _resolved(self, tally: Tally, share: Array) -> tuple[Map, Map]:
        """``resolution`` and ``data_importance``."""
        responses = tally.get("resolution")
        if self.lattice and (rest := tally.get("rest of resolution")):
            responses = self.lattice.mixed(tally["resolution"], rest, self._exact.resolution)
        leverages = [tally[name] for name in tally if name.startswith("leverage")]
        resolution = self._resolution(responses, share, tally.get("resolved"))
        return resolution, self._importance(leverages)

    def _total(self, tally: Tally, what: str) -> Estimate:
        return functools.reduce(
            Estimate.plus, (tally[f"{what} {k}"].estimate() for k in self._kinds)
        )

    def _variance(self, tally: Tally) -> Estimate:
        rest = self._total(tally, "rest of")
        known = self._conditional + self._exact.conditional_variance
        others = []
        if self.lattice is not None and "variance" in tally:
            others.append(self.lattice.estimate(tally["variance"]).shifted(self._exact.variance))
        if self._knows_prior:
            # What the data leave of the prior's variance, which is best where they say little.
            value, variance, replicas = self._total(tally, "explained by")
            others.append(Estimate(self.precision.variances - value, variance, -replicas))
        first = functools.reduce(Estimate.blended, others, rest.shifted(known))
        # Weighed by their own scatter, samples that came out low would count for too much.
        factor = np.clip(quotient(first.value - known, rest.value), 0.5, 2)
        rest = Estimate(
            rest.value + known, rest.variance * factor**2, rest.replicas * factor[:, None]
        )
        return functools.reduce(Estimate.blended, others, rest)

    def _noise(self, tally: Tally) -> Estimate:
        """The noise along the weak modes is counted exactly, in the cells where that helps."""
        plain, rest = tally["noise"].estimate(), tally["rest of its square"].estimate()
        rest = rest.shifted(self._exact.noise)
        helps = rest.variance < 0.7 * plain.variance
        return Estimate(*(np.where(helps, a.T, b.T).T for a, b in zip(rest, plain, strict=True)))
