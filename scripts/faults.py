"""Put one fault at a time into a copy of the library, and see that a test notices.

    python scripts/faults.py [part of a fault's name]

The faults are in faults.toml. Pinned results and stored studies are not consulted: they are our own
output, and would notice a correction as readily as a fault.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
FAULTS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
# The quickest and sharpest come first, since a run stops at its first failure.
TESTS = ["inference/test_limits.py", "extensions", "core", "inference", "methods"]
# What the book teaches must be held by its own tests.
OWN_TESTS = {
    "paper/": ["paper"],
    "models/": ["models"],
    "methods/bootstrap.py": ["methods/test_bootstrap.py"],
}


def with_fault(file: str, right: str, wrong: str) -> str:
    source = (ROOT / "ecb_lib" / file).read_text(encoding="utf-8")
    if source.count(right) != 1:
        raise ValueError(f"{file} has {right!r} {source.count(right)} times. Update faults.toml.")
    return source.replace(right, wrong)


def first_failure(fault: dict[str, str]) -> str | None:
    with tempfile.TemporaryDirectory() as folder:
        for part in "ecb_lib", "tests":
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        Path(folder, "ecb_lib", fault["file"]).write_text(with_fault(**fault), encoding="utf-8")
        own = (tests for part, tests in OWN_TESTS.items() if fault["file"].startswith(part))
        for tests in next(own, TESTS):
            command = [sys.executable, "-m", "pytest", "-x", "--tb=no", f"tests/{tests}"]
            run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            if failed := re.search(r"^FAILED (\S+)", run.stdout, re.MULTILINE):
                return failed[1]
            run.check_returncode()  # tests that cannot start have caught nothing
    return None


def main(wanted: str = "") -> None:
    results = {}
    for name in filter(lambda name: wanted in name, FAULTS):
        results[name] = first_failure(FAULTS[name])
        print(f"{name}: {results[name] or 'SURVIVED'}", flush=True)
    print(f"{sum(map(bool, results.values()))} of {len(results)} faults were caught.")
    sys.exit(not all(results.values()))


if __name__ == "__main__":
    main(*sys.argv[1:])
