"""The workflow's last step makes the branch "launch", and touches nothing else."""

import os
import shutil

import pytest

from launch.github import ROOT, clone, deploy, host, run

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the workflow runs on Linux")


@pytest.fixture
def remote(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "scripts", source / "scripts")
    shutil.copy(ROOT / ".gitignore", source)
    return host(source, tmp_path)


def build(folder, *names):
    (folder / "_build/launch").mkdir(parents=True)
    for name in names:
        (folder / "_build/launch" / name).write_text("{}")
    return folder


def test_each_deployment_replaces_the_last(remote, tmp_path):
    main = run("git", "rev-parse", "main", cwd=remote)
    for name in "old", "new":
        checkout = clone(remote, "main", tmp_path / f"checkout-{name}")
        deploy(build(tmp_path / name, "index.ipynb", f"{name}.py"), checkout)
    assert run("git", "rev-parse", "main", "launch^", cwd=remote).split() == [main, main]
    added = run("git", "diff", "--name-only", "main", "launch", cwd=remote).split()
    assert added == ["notebooks/index.ipynb", "notebooks/new.py"]
    assert run("git", "rev-parse", "HEAD", cwd=checkout) == main
    assert not (checkout / "notebooks").exists()


def test_an_empty_build_is_refused(remote, tmp_path):
    with pytest.raises(AssertionError, match="has no notebooks"):
        deploy(build(tmp_path / "built"), clone(remote, "main", tmp_path / "checkout"))
    assert run("git", "branch", "--list", "launch", cwd=remote) == ""
