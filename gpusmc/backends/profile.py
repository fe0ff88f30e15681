"""Where a run's time goes."""

import time
from dataclasses import dataclass, field

from gpusmc.checks import size_text


@dataclass
class KernelProfile:
    seconds: float = 0.0
    launches: int = 0
    bytes: int = 0  # counted from the arrays that it reads and writes, not measured


@dataclass
class Profile:
    """Wall times. Profiling waits after each launch, so a kernel's time includes its launch."""

    kernels: dict[str, KernelProfile] = field(default_factory=dict)
    compile_seconds: float = 0.0
    total_seconds: float = 0.0

    @property
    def host_seconds(self) -> float:
        """Time in Python, outside kernels, transfers and compiling."""
        return max(0.0, self.total_seconds - self.compile_seconds - sum(k.seconds for k in self.kernels.values()))

    def add(self, name: str, started: float, size: int) -> None:
        entry = self.kernels.setdefault(name, KernelProfile())
        entry.seconds += time.perf_counter() - started
        entry.launches += 1
        entry.bytes += size

    def __str__(self) -> str:
        lines = [f"{'kernel':<22}{'seconds':>9}{'launches':>10}{'bytes':>12}"]
        for name, entry in sorted(self.kernels.items(), key=lambda item: -item[1].seconds):
            lines.append(f"{name:<22}{entry.seconds:>9.4f}{entry.launches:>10,}{size_text(entry.bytes):>12}")
        rest = {"host overhead": self.host_seconds, "compiling": self.compile_seconds, "total": self.total_seconds}
        return "\n".join(lines + [f"{name:<22}{seconds:>9.4f}" for name, seconds in rest.items()])
