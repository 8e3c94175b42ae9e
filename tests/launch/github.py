"""A bare repository on disk in place of GitHub, and the workflow's deployment to it."""

import os
import subprocess
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
WORKFLOW = yaml.safe_load((ROOT / ".github/workflows/book.yml").read_text(encoding="utf-8"))


def run(*command, cwd, **variables):
    """Run a command outside this project's git and Python environments. Return its output."""
    ours = "GIT_", "PYTHON", "VIRTUAL_ENV"
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    done = subprocess.run(
        command, cwd=cwd, env=inherited | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def settings(job, action):
    steps = WORKFLOW["jobs"][job]["steps"]
    (step,) = [step for step in steps if step.get("uses", "").startswith(f"actions/{action}@")]
    return step["with"]


def host(source, folder):
    """Commit the files in ``source`` to the main branch of a new bare repository."""
    remote = folder / "remote.git"
    run("git", "init", "--bare", "--initial-branch=main", remote, cwd=folder)
    git = ["git", f"--git-dir={remote}", f"--work-tree={source}", "-c", "commit.gpgsign=false"]
    run(*git, "add", ".", cwd=source)
    run(*git, "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Sources", cwd=source)
    return remote


def clone(remote, branch, folder):
    """A shallow clone, as Actions and Binder make."""
    run("git", "clone", "--depth=1", f"--branch={branch}", remote.as_uri(), folder, cwd=remote)
    return folder


def deploy(built_in, checkout):
    """Pass the artifact from one job to the next, and run the shell steps of the second."""
    sent, received = settings("build", "upload-artifact"), settings("deploy", "download-artifact")
    assert sent["name"] == received["name"]
    target = checkout / received["path"]
    target.parent.mkdir(exist_ok=True)
    run("cp", "-R", built_in / sent["path"], target, cwd=checkout)
    for step in WORKFLOW["jobs"]["deploy"]["steps"]:
        if "run" in step:
            run("bash", "-e", "-c", step["run"], cwd=checkout, GITHUB_ACTOR="actor")
