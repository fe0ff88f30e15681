"""What a Sampler's Python pieces, and its user between steps, can do to the population."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.backends.streams import HostUse, on_host
from gpusmc.errors import OptionError
from gpusmc.runs.algorithm import Algorithm
from gpusmc.runs.parameters import single_values
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.moves.metropolis import Mover


class Steering(Algorithm):
    iteration: int
    temperature: float
    _built: Cloud | None
    _values: np.ndarray
    _increment: float  # to the log-evidence, since the last iteration ended
    _stale: bool  # whether the particles have changed since their likelihoods were computed

    @property
    @abstractmethod
    def _cloud(self) -> Cloud: ...

    @abstractmethod
    def _scorer(self) -> Mover: ...

    @property
    def n(self) -> int:
        """The number of particles now."""
        return self._cloud.n

    @property
    def ess(self) -> float:
        """The effective sample size of the present weights."""
        return self._cloud.ess

    @property
    def particles(self) -> dict[str, np.ndarray]:
        """A copy; assign a mapping to change some or all of the fields."""
        return self._cloud.struct.unpack(self._cloud.all_words()[:, : self._cloud.words])

    @particles.setter
    def particles(self, fields: Mapping[str, Any]) -> None:
        self._release()
        cloud, struct = self._cloud, self._cloud.struct
        values = struct.values(cloud.all_words())
        for name, given in fields.items():
            shape = (len(values), *struct.named[checks.choice("field", name, struct.named)].shape)
            if np.shape(given) not in (shape, shape[1:], ()):
                raise OptionError(f"{name} needs shape {shape}, not {np.shape(given)}")
            values[:, struct.spans[name]] = np.broadcast_to(given, shape).reshape(len(values), -1)
        cloud.population.set_words(cloud.operations.side, struct.pack(values, self._context.real)[None])
        self._stale = True
        self._weighed(cloud.weigh(self._where))

    @property
    def weights(self) -> np.ndarray:
        """Normalised. Assigning them leaves the evidence as it is."""
        return self._cloud.population.weights(0)[0]

    @weights.setter
    def weights(self, weights: Any) -> None:
        self._release()
        cloud, values = self._cloud, np.asarray(weights, np.float64)
        if (
            values.shape != (cloud.population.own,)
            or not (np.isfinite(values) & (values >= 0)).all()
            or not (values.any() or self._ranks)
        ):
            raise OptionError(f"weights must be {cloud.population.own} finite numbers, none negative and not all zero")
        with np.errstate(divide="ignore"):
            cloud.population.set_log_weights(0, np.log(values)[None])
        cloud.weigh(self._where)

    def add_log_weights(self, increments: Any) -> None:
        """Multiply the weights, and the evidence by their mean growth."""
        self._release()
        cloud, population = self._cloud, self._cloud.population
        if np.shape(increments) not in ((population.own,), ()):
            raise OptionError(f"expected {population.own} log-weights, not shape {np.shape(increments)}")
        planes = population.with_padding(
            np.array([np.broadcast_to(increments, population.own), np.zeros(population.own)])
        )
        population.states.set(planes, cloud.operations.side, 0, cloud.result)
        self._weighed(cloud.weigh_by(self._where, cloud.result))

    def set_params(self, **params: Any) -> None:
        """Change the parameters that the C pieces of a model with a State read."""
        if params and not self._model.state:
            raise OptionError("a static model's Params are its particles; assign to particles, or use temper()")
        if params:
            self._values = single_values(self._model, self._settings["params"] | params)
            self._settings["params"] = self._settings["params"] | params
        if self._built:
            self._built.shared["params"] = self._context.upload(
                self._model.params.pack(self._values, self._context.real)
            )

    def temper(self, temperature: float) -> None:
        """For a static model: reweight to prior times likelihood^temperature, which proposals then target."""
        self._release()
        temperature, cloud = checks.number("temperature", temperature, 0), self._cloud
        self._scorer()
        self._weighed(cloud.weigh_by(self._where, cloud.likelihood, temperature - self.temperature))
        self.temperature = temperature

    def covariance(self) -> np.ndarray:
        """Weighted, over the particle's numbers in the order declared."""
        return self._cloud.covariance(range(self._cloud.words))

    def quantiles(self, probabilities: Sequence[float]) -> dict[str, np.ndarray]:
        """Each field's weighted quantiles at these `probabilities`."""
        if self._ranks:
            raise OptionError("quantiles need the whole population on one process")
        wanted = checks.probabilities("a quantile", probabilities)
        return self._cloud.struct.split(self._cloud.operations.quantiles(wanted, 0, self._cloud.words)[0].T)

    def resample(self) -> None:
        """Resample now, whatever the ESS."""
        self.resize(self.n)

    def resize(self, n: int) -> None:
        """Resample to `n` particles of equal weight."""
        self._release()
        n, cloud, scheme = checks.count("n", n), self._cloud, self._settings["resampling"]
        if n != cloud.n and (self._ranks or scheme == "killing"):
            raise OptionError("resizing needs one process, and a scheme other than killing")
        if callable(scheme):
            ancestors = np.asarray(
                scheme(self.weights, n, on_host(self._context.seed, HostUse.OWN_RESAMPLING, cloud.next_step()))
            )
            if (
                ancestors.shape != (n,)
                or ancestors.dtype.kind not in "iu"
                or not 0 <= ancestors.min() <= ancestors.max() < cloud.n
            ):
                raise OptionError(f"a resampling scheme must return {n} integers from 0 to {cloud.n - 1}")
            cloud.resize(n, np.cumsum(np.bincount(ancestors, minlength=cloud.n)))
        elif n == cloud.n:
            cloud.resample()
        else:
            cloud.resize(n)
        cloud.weigh(self._where)

    @property
    def _where(self) -> str:
        return f"iteration {self.iteration}"

    def _weighed(self, increment: float) -> None:
        self._increment += increment
