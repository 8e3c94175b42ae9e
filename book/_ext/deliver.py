"""Copy the built notebooks to a reader's folder, and never overwrite the reader's work.

Usage: python book/_ext/deliver.py _build/notebooks notebooks
"""

import argparse
import json
import shutil
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

RECORD = ".delivered.json"  # each file's digest, as it was when copied


def digest(file: Path) -> str:
    """Of a notebook, only the cells' text and outputs count: opening it rewrites the rest."""
    content = file.read_bytes()
    if file.suffix == ".ipynb":
        # A damaged one counts as edited.
        with suppress(ValueError, KeyError, TypeError):
            cells = json.loads(content)["cells"]
            kept = [(c["cell_type"], c["source"], c.get("outputs")) for c in cells]
            content = json.dumps(kept, sort_keys=True).encode()
    return sha256(content).hexdigest()


def deliver(built: Path, folder: Path) -> list[str]:
    """Bring untouched files up to date. Return the edited ones that have a newer version."""
    record = folder / RECORD
    before = (
        json.loads(record.read_text(encoding="utf-8")) if record.exists() else {}
    )
    files = (file for file in built.rglob("*") if file.is_file())
    latest = {file.relative_to(built).as_posix(): digest(file) for file in files}
    after, outdated = {}, []
    for name in sorted(latest.keys() | before.keys()):
        copy = folder / name
        current = digest(copy) if copy.exists() else None
        if current not in (None, before.get(name), latest.get(name)):
            if name in before:
                after[name] = before[name]
            if name in latest and latest[name] != before.get(name):
                outdated.append(name)
        elif name in latest:
            if current != latest[name]:
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(built / name, copy)
            after[name] = latest[name]
        else:
            copy.unlink(missing_ok=True)
    record.write_text(json.dumps(after, indent=1), encoding="utf-8")
    return outdated


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "built", type=Path, help="the notebooks that the build made"
    )
    parser.add_argument("folder", type=Path, help="the reader's copies")
    options = parser.parse_args()
    if not (options.built / "index.ipynb").exists():
        parser.error(
            f"{options.built} has no notebooks. Build the book first: make book"
        )
    for name in deliver(options.built, options.folder):
        print(
            f"Kept your {options.folder / name}. To get the book's new version, rename yours."
        )


if __name__ == "__main__":
    main()
