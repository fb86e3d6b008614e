"""A sweep of 200 scenarios beside one fit, as whole processes. Arguments: a file and its column flags."""

import subprocess
import sys
import tempfile
from pathlib import Path

from peers import machine, timed


def seconds(verb: str, assumptions: str, output: Path) -> float:
    command = [sys.executable, "-m", "jaxtest", verb, *sys.argv[1:], *assumptions.split(), "-o", str(output)]
    return timed(lambda: subprocess.run(command, check=True, capture_output=True).returncode, 1)


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        fit = seconds("fit", "--fpr 0.001 --fnr 0.2", Path(folder, "fit.csv"))
        print(f"One fit: {fit:.1f} s")
        for name in ("sweep.csv", "sweep.parquet"):
            sweep = seconds("sweep", "--fpr 0:0.018:10 --fnr 0:0.3:4 --bias 0:2:5", Path(folder, name))
            print(f"200 scenarios to {name}: {sweep:.1f} s, {sweep / fit:.2f} times one fit")


if __name__ == "__main__":
    main()
