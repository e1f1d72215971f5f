"""Run the benchmarks beside their peers, on one thread and on all, and print Markdown tables."""

import argparse
import dataclasses
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

from harness import Row

TOPICS = sorted(path.stem[len("bench_") :] for path in Path(__file__).parent.glob("bench_*.py"))
THREAD_SETTINGS = ("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")
MARK = "row: "


def measure(topic, threads):
    """The rows of one topic, from a new process. Peers may print whatever they like."""
    # A pinned BLAS kernel would slow whichever side leans on BLAS.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    environment |= dict.fromkeys(THREAD_SETTINGS, str(threads))
    command = [sys.executable, __file__, topic, "--worker", "--threads", str(threads)]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    lines = output.stdout.splitlines()
    return [Row(**json.loads(line[len(MARK) :])) for line in lines if line.startswith(MARK)]


def figure(value, unit):
    if unit == "s" and value < 1:
        return f"{1000 * value:.3g} ms"
    return f"{value:.3g} {unit}" if value < 999.5 else f"{value:,.0f} {unit}"


def table_line(row, threads):
    theirs = ratio = "missing" if row.peer else ""
    if row.theirs is not None:
        theirs, speedup = figure(row.theirs, row.unit), row.theirs / row.ours
        ratio = figure(speedup, "×").replace(" ", "")
        ratio += " **short**" if row.must and speedup < row.must else ""
    targets = [f"{target:.3g}×" if target else "" for target in (row.must, row.aim)]
    ours = figure(row.ours, row.unit)
    cells = [row.work, str(threads), row.peer, ours, theirs, ratio, *targets, row.note]
    return f"| {' | '.join(cells)} |"


def report(topic, thread_counts):
    print(f"\n### {topic.replace('_', ' ').capitalize()}\n")
    print("| Work | Threads | Peer | Ours | Theirs | Ratio | Must | Aim | Note |")
    print("|---|--:|---|--:|--:|--:|--:|--:|---|")
    for threads in thread_counts:
        for row in measure(topic, threads):
            print(table_line(row, threads), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", default=TOPICS, help=f"any of {', '.join(TOPICS)}")
    parser.add_argument("--threads", type=int, nargs="+", default=sorted({1, os.cpu_count() or 1}))
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    for topic in arguments.topics:
        if not arguments.worker:
            report(topic, arguments.threads)
            continue
        for row in importlib.import_module(f"bench_{topic}").rows(*arguments.threads):
            print("\n" + MARK + json.dumps(dataclasses.asdict(row), default=float), flush=True)


if __name__ == "__main__":
    main()
