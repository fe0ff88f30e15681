"""Everything about one device, as Markdown: its answers, the tests, every benchmark, and a table to send back.

It takes the benchmarks' flags. With --quick it gives only the answers and that table, in about five minutes at most.
"""

import os
import subprocess
import sys

from harness import HERE, Bench

SCRIPTS = (
    "filters",
    "floor",
    "newcomers",
    "compiler",
    "samplers",
    "evidence",
    "inference",
    "studies",
    "smoothers",
    "ranks",
    "other_cpus",
    "gpu_counts",
)


def fails(script: str) -> bool:
    return subprocess.run([sys.executable, HERE / f"{script}.py", *sys.argv[1:]], check=False).returncode != 0


def main() -> int:
    given = Bench(__doc__).arguments
    device = given.device or os.environ.get("GPUSMC_DEVICE", "auto")
    environment, failures = os.environ | {"GPUSMC_DEVICE": device}, 0
    modules = {"Devices": ["gpusmc", "devices"]} | (
        {} if given.no_tests or given.quick else {"Tests": ["pytest", "-q", "-n", "2"]}
    )
    for title, arguments in modules.items():
        print(f"## {title}\n\n```", flush=True)
        failures += (
            subprocess.run([sys.executable, "-m", *arguments], cwd=HERE.parent, env=environment, check=False).returncode
            != 0
        )
        print("```\n", flush=True)
    print("## Benchmarks", flush=True)
    if fails("answers"):
        print(
            "\n**This device gave a wrong answer, or none, so nothing was timed.** Please send back all of the above."
        )
        return 1
    failures += sum(map(fails, (*SCRIPTS * (not given.quick), "summary")))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
