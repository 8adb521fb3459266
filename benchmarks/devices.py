"""The devices, from file to proved C: `python -m benchmarks.devices [NAME ...] [--falsifier COMMAND]`.

Each run is one whole `sureloop` process with default settings, after a run that warms the cache. `synth` runs
on examples/devices for each seed, and `verify` on the PID loops of benchmarks/pids, for 30 s.
"""

import argparse
import json
import shlex
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.process import run_sureloop

DEVICES, PIDS = Path(__file__).parent.parent / "examples/devices", Path(__file__).parent / "pids"
_HEADINGS = (
    "device",
    "command",
    "verified",
    "median s",
    "worst s",
    "peak MB",
    "memories",
    "attacked",
    "broken",
)


@dataclass(frozen=True)
class Row:
    verified: bool
    seconds: float
    megabytes: float
    memories: int = 0
    #: The falsifier's exit codes: 0 if it found nothing, and 1 if it broke the law.
    attacks: tuple[int, ...] = ()


def measure(command: str, file: Path, options: Sequence[object], falsifier: Sequence[str]) -> Row:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "result"
        done = run_sureloop(command, file, "-o", folder, "--json", *options)
        answer = (
            json.loads(done.stdout) if done.stdout else {"verdict": "crashed", "reason": done.stderr[-500:]}
        )
        print(
            f"{command} {file.stem}", *options, f"{done.seconds:.1f} s: {answer['reason']}", file=sys.stderr
        )
        if answer["verdict"] != "verified":
            return Row(False, done.seconds, done.megabytes)
        stored = folder / "controller.json"
        attacks = [
            subprocess.run([*falsifier, file, target], stdout=sys.stderr)
            for target in (stored, folder)
            if falsifier
        ]
        memories = len(json.loads(stored.read_text(encoding="utf-8")).get("memory") or ())
        return Row(
            True, done.seconds, done.megabytes, memories, tuple(attack.returncode for attack in attacks)
        )


def summary(rows: Sequence[Row]) -> list[str]:
    """Times count failed runs too."""
    times, memories = [row.seconds for row in rows], sorted({row.memories for row in rows if row.verified})
    attacks = [code for row in rows for code in row.attacks]
    return [
        f"{sum(row.verified for row in rows)}/{len(rows)}",
        f"{statistics.median(times):.1f}",
        f"{max(times):.1f}",
        f"{max(row.megabytes for row in rows):.0f}",
        ", ".join(map(str, memories)),
        str(attacks.count(0) + attacks.count(1)),
        str(attacks.count(1)),
    ]


def main(argv: Sequence[str] | None = None) -> int:
    """Exits with 1 unless every run was verified and no law was broken."""
    known = sorted(file.stem for file in DEVICES.glob("*.toml"))
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)} (default: all)")
    add("--seeds", type=int, default=10, help="how many seeds, from 0 (default: 10)")
    add("--time-limit", metavar="S", default="300", help="of each search (default: 300)")
    add(
        "--falsifier",
        metavar="COMMAND",
        type=shlex.split,
        default=[],
        help="run on the problem and controller.json, then on the problem and the result's folder",
    )
    args = parser.parse_args(argv)
    if missing := sorted(set(args.names) - set(known)):
        parser.error(f"no such device: {', '.join(missing)}")
    measure("synth", DEVICES / "cruise.toml", [], [])
    limit, groups = ["--time-limit", args.time_limit], {}
    for name in args.names or known:
        seeds = (["--seed", seed, *limit] for seed in range(args.seeds))
        groups[name, "synth"] = [
            measure("synth", DEVICES / f"{name}.toml", seed, args.falsifier) for seed in seeds
        ]
        if (pid := PIDS / f"{name}.toml").exists():
            groups[name, "verify a PID"] = [measure("verify", pid, ["--time-limit", 30], args.falsifier)]
    lines = [_HEADINGS, ["---"] * 2 + ["---:"] * (len(_HEADINGS) - 2)]
    lines += [[*key, *summary(rows)] for key, rows in groups.items() if rows]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines))
    return int(any(not row.verified or 1 in row.attacks for rows in groups.values() for row in rows))


if __name__ == "__main__":
    sys.exit(main())
