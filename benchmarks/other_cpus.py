"""The hot loops as Clang compiles them for other makers' cores, read by llvm-mca.

These are a model's cycles, not times.
"""

import re
import shutil
import subprocess

from harness import Bench, heading, row

from gpusmc import templates
from gpusmc.filters.recipe import Recipe
from gpusmc.language.assembly import assemble
from gpusmc.population.schemes import SCHEMES

CORES = {"skylake": "x86_64", "skylake-avx512": "x86_64", "znver3": "x86_64", "neoverse-n1": "aarch64"}
MATH_HEADER = '#define INFINITY __builtin_inff()\n#define NAN __builtin_nanf("")\n' + "".join(
    f"#define {name} __builtin_{name}\n" for name in ("isnan", "isinf", "isfinite")
)
SHORTEST = 40  # instructions in a loop that does more than copy


def inner_loops(assembly: str) -> list[list[str]]:
    """Those that are one block, and use vectors."""
    loops = []
    for label, text in re.findall(r"(?ms)^(\.LBB\w+):(.*?)(?=^\.L\w+:)", assembly):
        lines = [line for line in text.splitlines() if re.match(r"\t[a-z]", line)]
        ends = [place for place, line in enumerate(lines) if re.search(rf"{re.escape(label)}\b", line)]
        if ends and ends[0] >= SHORTEST and re.search(r"[yz]mm|\bv\d+\.", text):
            loops.append(lines[: ends[0]])
    return loops


def cycles(loop: list[str], core: str) -> float:
    command = [
        "llvm-mca",
        f"-mtriple={CORES[core]}",
        f"-mcpu={core}",
        "-iterations=20",
        "-all-views=0",
        "-summary-view",
    ]
    report = subprocess.run(command, input="\n".join(loop), capture_output=True, text=True, check=True).stdout
    return int(re.findall(r"Total Cycles: +(\d+)", report)[0]) / 20


def main(bench: Bench) -> None:
    clang = next(filter(shutil.which, ["clang", *(f"clang-{version}" for version in range(30, 13, -1))]), None)
    if not clang or not shutil.which("llvm-mca"):
        print("\nReading the loops for other cores needs clang and llvm-mca.")
        return
    recipe = Recipe(bench.model("tracking")._definition)
    variables = {"phases": recipe.phases(1), "scheme": SCHEMES[recipe.resampling], **recipe.variables(False)}
    columns = (
        "gathers and scatters",
        "64-bit vector products",
        "long loops",
        "their instructions a cycle",
        "in the worst",
    )
    heading("The tracking filter's kernel", "core", "precision", *columns)
    for precision in bench.precisions:
        source = assemble("filters/program.cl", templates.Target("host", 1, precision), **variables).source
        # There are no C library headers for the other architecture, and its kernel is all that is wanted.
        source = MATH_HEADER + re.sub(r"#include <(math|stdio).h>", "", source).replace(
            "#define KERNEL static", "#define KERNEL"
        )
        for core, architecture in CORES.items():
            flags = [f"--target={architecture}-linux-gnu", f"-m{'arch' if architecture == 'x86_64' else 'cpu'}={core}"]
            command = [
                clang,
                "-x",
                "c",
                "-ffp-contract=fast",
                "-fno-math-errno",
                "-fopenmp-simd",
                "-O3",
                "-w",
                *flags,
                "-S",
                "-o",
                "-",
                "-",
            ]
            assembly = subprocess.run(command, input=source, stdout=subprocess.PIPE, text=True, check=True).stdout
            loops = [(len(loop), cycles(loop, core)) for loop in inner_loops(assembly)]
            slow = (len(re.findall(pattern, assembly)) for pattern in (r"\tvp?(gather|scatter)", r"\tvpmullq"))
            overall = sum(length for length, _ in loops) / sum(taken for _, taken in loops)
            row(core, precision, *slow, len(loops), overall, min(length / taken for length, taken in loops))


if __name__ == "__main__":
    main(Bench(__doc__))
