"""Markov chain Monte Carlo for a static model."""

from typing import Unpack

from gpusmc.backends.arrays import Array
from gpusmc.runs.algorithm import ModelLike
from gpusmc.samplers.chains import ChainOptions, Chains


class MCMC(Chains):
    """Adaptive random-walk Metropolis for a static model."""

    _static, _spreads = True, False

    def __init__(self, model: ModelLike, **options: Unpack[ChainOptions]) -> None:
        super().__init__(model, {}, **options)

    def _score(self) -> None:
        self._mover.score(self._uploaded.count)

    def _walk(self, steps: int, trace: Array) -> None:
        self._mover.move(steps, self._uploaded.count, trace=trace)
