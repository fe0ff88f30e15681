"""Noticing that a model has reported a fault, before anything that it computed is read."""

from typing import Any

import numpy as np

from gpusmc.backends.base import Device
from gpusmc.errors import ModelError, NumericalError
from gpusmc.language import faults
from gpusmc.language.model import Definition


class TapeFull(NumericalError):
    """A gradient met a loop that is longer than it was compiled for."""

    trips = 0


class DebugFault(NumericalError, ModelError):
    """A fault on the debugging device is a ModelError too."""


class Watch:
    """Holds the int tables of the launches that had checks in them, until their reports have been read."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.waiting: dict[int, tuple[Any, Definition]] = {}

    def add(self, tables: Any, model: Definition) -> None:
        self.waiting[id(tables)] = tables, model

    def look(self) -> None:
        while self.waiting:
            (tables, model), report = self.waiting.popitem()[1], np.zeros(len(faults.Report), np.int32)
            self.device._read(tables, 0, report)
            if site := int(report[faults.Report.SITE]):
                self.device._write(tables, 0, np.zeros_like(report))
                message = model.fault_message(report.tolist())
                if faults.read_site(site)[1] == faults.Fault.TAPE:
                    full = TapeFull(message)
                    full.trips = int(report[faults.Report.VALUE])
                    raise full
                raise (DebugFault if self.device._sanitized else NumericalError)(message)
