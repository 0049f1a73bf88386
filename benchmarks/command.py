"""`doseswitch analyze` with no service, from its start to its end."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import compare, seconds
from tests.support.data import ROOT, data_path, read_frame


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        read_frame("two_trials.csv").to_excel(workbook := Path(folder, "two_trials.xlsx"), index=False)
        for data in (data_path("two_trials.csv"), workbook):
            ours = partial(_time, "-m", "doseswitch", "analyze", data, ROOT / "examples/analysis.json")
            compare(f"{data.suffix}; over importing statsmodels", ours, partial(_time, "-c", "import statsmodels.api"))
    compare("import doseswitch; over a bare Python", *(partial(_time, "-c", c) for c in ("import doseswitch", "pass")))


def _time(*arguments: str | Path) -> float:
    return seconds(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))
