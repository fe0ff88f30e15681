"""What lets particle chains take a Panel, whose steps are a PanelWalk's."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.errors import OptionError
from gpusmc.inference.panel_walk import PanelWalk
from gpusmc.inference.particle_chains import ParticleChains
from gpusmc.inference.search import checked_names
from gpusmc.io.rows import PanelRows
from gpusmc.io.series import read_units
from gpusmc.language.model import definition_of
from gpusmc.results.chains import ChainResult
from gpusmc.runs.algorithm import ModelLike
from gpusmc.runs.log import Log
from gpusmc.runs.parameters import copied, panel_values
from gpusmc.samplers.chains import ChainOptions, Chains
from gpusmc.samplers.walks import WINDOW


class PanelChains(ParticleChains):
    """The cloud and the trace hold the first unit's parameters, and `_own` every unit's that differ."""

    _panel: PanelWalk | None = None

    def __init__(self, model: ModelLike, settings: dict[str, Any], **options: Unpack[ChainOptions]) -> None:
        definition, given = definition_of(model), {name: options.get(name) for name in ("params", "start")}
        named, specific = definition.params.named, settings["specific"]
        settings["specific"] = checked_names("specific", specific, definition.estimated - {*(given["params"] or ())})  # type: ignore[misc]
        self._by_unit: dict[str, Any] = {}
        plain: dict[str, Any] = dict(options)
        for option, values in given.items():
            for name in (values if isinstance(values, Mapping) else {}).keys() & (
                named.keys() if option == "params" else settings["specific"]
            ):
                panel_values(definition, {name: values[name]}, None, estimated=named)  # type: ignore[index]
                if np.ndim(values[name]) == 1 + len(named[name].shape):  # type: ignore[index]
                    self._by_unit[name] = np.array(values[name])  # type: ignore[index]
                    plain[option] = plain[option] | {name: self._by_unit[name][0]}
        super().__init__(definition, settings, **plain)  # type: ignore[arg-type]
        settings |= {name: copied(values) for name, values in given.items()}  # type: ignore[arg-type]

    def _read(self, data: Any) -> Any:
        rows = read_units(self._model, np.zeros(1) if data is None and not self._model.reads_data else data)
        if not isinstance(rows, PanelRows):
            for name in self._by_unit:
                raise OptionError(
                    f"parameter {name} has an extra axis, which needs a Panel; only a filter runs a batch"
                )
            checks.unused("data that is not a Panel", specific=bool(self._settings["specific"]))
        elif self._settings["paths"] or self._settings["monitors"]:
            raise OptionError("paths and monitors are not for a Panel; filter a unit with its draws as params")
        return rows

    def _kept_words(self, rows: Any) -> int:
        return super()._kept_words(rows) * (1 + len(rows.units) if isinstance(rows, PanelRows) else 1)

    def _use(self, rows: Any) -> None:
        self._panel = None
        if not isinstance(rows, PanelRows):
            return super()._use(rows)
        model, settings = self._model, self._settings
        self._unit_values = panel_values(model, self._by_unit, len(rows.units), estimated=model.params.named)
        Chains._use(self, rows)
        by_unit = [*self._by_unit, *settings["specific"]]
        self._panel = PanelWalk(
            self._mover, self._recipe, settings["n"], self._uploaded, by_unit, settings["correlation"], self._ranks
        )
        self._path = self._context.empty(0)
        return None

    def _for_each_unit(self) -> np.ndarray:
        words, cloud = self._model.params.words, self._cloud
        own = cloud.struct.values(cloud.all_words())[:, None, : cloud.words]
        return np.where([word.field in self._by_unit for word in words], self._unit_values, own)

    def _score(self) -> None:
        if not self._panel:
            return super()._score()
        self._mover.score(0)
        cloud, words = self._cloud, self._cloud.all_words()
        scores = self._panel.likelihoods(self._for_each_unit(), cloud.next_step(), afresh=True)
        words[:, cloud.likelihood], words[:, cloud.likelihood + 1] = scores.sum(axis=1), 0
        return cloud.population.set_words(0, words[None])

    def _start(self) -> None:
        super()._start()
        if panel := self._panel:
            self._own = Log()
            panel.begin(self._for_each_unit(), self._notes["covariance"], self._cloud.next_step())
            # While all units are alike, a hierarchy's spread would be drawn towards zero.
            with np.errstate(invalid="ignore"):
                for _ in range(WINDOW * bool(panel.own) * bool(self._notes["warmup"])):
                    panel.step_own(self._cloud.next_step())
            panel.accepted[:] = 0

    def _take(self, draws: int, thin: int) -> None:
        if not (panel := self._panel):
            return super()._take(draws, thin)
        for _ in range(draws):
            for _ in range(thin):
                panel.step()
            self._trace.extend(panel.line()[None])
            self._own.extend(panel.values[None, ..., panel.is_own])
        self._notes["moved"] = panel.moves() * (len(self._trace) > self._notes["warmup"])
        self._notes["not_a_number"], panel.not_a_number = self._notes["not_a_number"] + panel.not_a_number, 0
        return None

    def _values(self, first: int) -> np.ndarray:
        """From this step on, as (steps, chains, units, words)."""
        assert self._panel
        own = self._own.values[first:]
        values = np.repeat(self._trace.values[first:, :, None, : self._cloud.words], own.shape[2], axis=2)
        values[..., self._panel.is_own] = own
        return values

    def _adapt(self) -> None:
        if not self._panel:
            return super()._adapt()
        done = len(self._trace)
        recent = self._values(done // 2) if self._is_shaping else None
        return self._panel.adapt((done - 1) % WINDOW + 1, done, self._wanted_acceptance, recent)

    def _result(self) -> ChainResult:
        result = super()._result()
        if self._panel:
            drawn = self._model.params.unpack(self._values(self._notes["warmup"]).swapaxes(0, 1))
            result.draws |= {name: drawn[name] for name in self._settings["specific"]}
        return result

    def _state(self) -> dict[str, Any]:
        state = super()._state()
        return state | {"panel": self._panel.state(), "own": self._own.values} if self._panel else state

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        if self._panel:
            self._own = Log(state["own"])
            self._panel.restore(state["panel"])
