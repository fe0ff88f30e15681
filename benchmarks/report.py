"""Everything about one device, as Markdown: the tests, then every benchmark. Takes the benchmarks' flags."""

import os
import subprocess
import sys

from harness import HERE, Bench

SCRIPTS = ("filters", "floor", "newcomers", "compiler", "samplers", "evidence", "inference", "smoothers", "ranks")


def main() -> int:
    given = Bench(__doc__).arguments
    device = given.device or os.environ.get("GPUSMC_DEVICE", "auto")
    environment, failures = os.environ | {"GPUSMC_DEVICE": device}, 0
    modules = {"Devices": ["gpusmc", "devices"]} | ({} if given.no_tests else {"Tests": ["pytest", "-q", "-n", "2"]})
    for title, arguments in modules.items():
        print(f"## {title}\n\n```", flush=True)
        failures += (
            subprocess.run([sys.executable, "-m", *arguments], cwd=HERE.parent, env=environment, check=False).returncode
            != 0
        )
        print("```\n", flush=True)
    print("## Benchmarks", flush=True)
    for name in SCRIPTS:
        failures += subprocess.run([sys.executable, HERE / f"{name}.py", *sys.argv[1:]], check=False).returncode != 0
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
