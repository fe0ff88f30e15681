"""Noticing that a model has reported a fault, before anything that it computed is read."""

from typing import Any

import numpy as np

from gpusmc.backends.base import Device
from gpusmc.backends.waiting import interruptibly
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
        self.may_hang = False  # whether a launch that is under way has a loop with no plain bound
        self.waiting: dict[int, tuple[Any, Definition]] = {}

    def add(self, tables: Any, model: Definition) -> None:
        self.waiting[id(tables)] = tables, model

    def settle(self) -> None:
        """Before anything that waits in the driver."""
        if self.may_hang and self.device.backend != "host":
            self.may_hang = False
            interruptibly(self.device, self.device._finish)

    def finish(self) -> None:
        self.settle()
        self.device._finish()

    def look(self) -> None:
        self.settle()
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
