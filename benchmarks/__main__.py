"""Run every benchmark, or those named: python -m benchmarks [NAME...]"""

import importlib
import os
import platform
import sys

from doseswitch.work.process_setup import tune_process

NAMES = [
    "speed",
    "corners",
    "command",
    "visits",
    "pre_switch",
    "flexible",
    "sources",
    "imputation",
    "coverage",
    "false_alarms",
    "scaling",
    "upload",
    "derive",
    "latency",
    "waiting",
    "load",
    "crowd",
    "history",
    "soak",
]


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names or NAMES:
        benchmark = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{benchmark.__doc__}")
        tune_process()  # for the peers too
        benchmark.run()


main(sys.argv[1:])
