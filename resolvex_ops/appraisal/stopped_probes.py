"""The probed maps of a solve that was stopped early. Each probe repeats the solve once."""

import numpy as np
import scipy.linalg

from ..core.parts import Part
from ..solvers.draws import Draws
from .early_stopping import Stopped
from .posterior.base import Maps
from .posterior.estimates import Moments, quotient
from .posterior.lattice import Lattice
from .posterior.precision import Precision
from .posterior.probing import Probes, Tally


class StoppedProbes(Probes):
    """All maps but ``std``. With no ``probes`` for a lattice, those of the noise alone."""

    def __init__(
        self, response: Stopped, precision: Precision, parts: list[Part], probes: int, draws: Draws
    ) -> None:
        super().__init__(precision, parts)
        self._response, self.cost, self.error, self.first = (
            response,
            response.steps,
            response.error,
            {},
        )
        # Stopping damps every cell alike, as a typical cell's own data would.
        self._stiffness = precision.coverage + precision.coverage.mean()
        sizes = np.sqrt(quotient(np.ones(len(self._stiffness)), self._stiffness))
        self.lattice = (
            Lattice(parts, sizes, self.system.dtype, probes, draws.seed()) if probes else None
        )

    def probe_lattice(self, index: int) -> Tally:
        assert self.lattice is not None
        probes = self.lattice.block(index)
        return {
            "resolution": self.lattice.read(
                probes, self._response.nudge(self.system.predict(probes))
            )
        }

    def sample(self, count: int, draws: Draws) -> Tally:
        noise = draws.data(count)
        models = self._response.respond_to_noise(noise)
        if self._response.samples_noise and count > 1:
            # A solve that is not linear scatters about a mean of its own, which costs one sample.
            contrasts = scipy.linalg.helmert(count).T
            models, noise = models @ contrasts, noise @ contrasts
        return {
            "noise": Moments.of(models, models, draws),
            "resolved": Moments.of(models, self.system.backproject(noise), draws),
            "leverage": self._leverage(models, noise, draws),
        }

    def maps(self, tally: Tally) -> tuple[Maps, Maps]:
        coverage = self.precision.coverage
        share, noise = quotient(coverage, self._stiffness), self._missing(len(coverage))
        resolution = self._resolution(tally.get("resolution"), share, tally.get("resolved"))
        if "noise" in tally:
            guide = share + self._around(share)
            noise = self._deviation(
                tally["noise"].estimate(), guide, [guide, self._around(coverage)]
            )
        importance = self._importance([tally["leverage"]] if "leverage" in tally else [])
        pairs = resolution, self._missing(len(coverage)), noise, importance
        return Maps(*(value for value, _ in pairs)), Maps(*(error for _, error in pairs))
