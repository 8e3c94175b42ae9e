"""From the branch "launch", in new environments, a chapter runs as it would on Binder and Colab."""

import html
import os
import re
import sys
import venv
from pathlib import Path

import nbformat
import pytest

from launch.github import ROOT, clone, deploy, host, run

pytestmark = pytest.mark.launch

BUTTONS = {
    "Binder": r'mybinder\.org/v2/gh/([^"]+)/(\w+)\?urlpath=lab/tree/([^"]+)"',
    "Colab": r'colab\.research\.google\.com/github/([^"]+)/blob/(\w+)/([^"]+)"',
}


@pytest.fixture
def remote(tmp_path):
    assert (ROOT / "_build/launch").exists(), "First: GITHUB_REPOSITORY=owner/name make book"
    found = host(ROOT, tmp_path)
    deploy(ROOT, clone(found, "main", tmp_path / "checkout"))
    return found


def press(service, chapter):
    """The repository, branch and notebook that a page's launch button names."""
    (page,) = ROOT.glob(f"_build/html/book/{chapter}-*.html")
    (link,) = re.findall(BUTTONS[service], html.unescape(page.read_text(encoding="utf-8")))
    return link


def new_environment(folder):
    """Variables under which ``python`` is that of an empty environment."""
    venv.create(folder, with_pip=True, symlinks=True)
    path = os.pathsep.join([str(folder / "bin"), os.environ["PATH"]])
    return {"PATH": path, "JUPYTER_DATA_DIR": str(folder), "IPYTHONDIR": str(folder)}


def execute(notebook, variables):
    """Run a notebook in its folder. Return the folders of the library and of the helpers."""
    content = nbformat.read(notebook, as_version=4)
    shown = sum("image/png" in o.get("data", {}) for c in content.cells for o in outputs(c))
    where = "import booktools, ecb_lib\nprint(ecb_lib.__path__[0], booktools.BOOK.resolve())"
    content.cells.append(nbformat.v4.new_code_cell(where))
    nbformat.write(content, notebook)
    run("jupyter-execute", "--inplace", notebook, cwd=notebook.parent, **variables)
    cells = nbformat.read(notebook, as_version=4).cells
    drawn = sum("image/png" in o.get("data", {}) for c in cells for o in outputs(c))
    assert drawn == shown > 0
    return [Path(name) for name in cells[-1].outputs[0].text.split()]


def outputs(cell):
    return cell.get("outputs", [])


def test_binder(remote, tmp_path):
    _, branch, notebook = press("Binder", "09")  # which needs PyTorch too
    home = clone(remote, branch, tmp_path / "home")
    runtime = (home / ".binder/runtime.txt").read_text(encoding="utf-8").strip()
    assert runtime == "python-{}.{}".format(*sys.version_info), "Rehearse with Binder's Python."
    variables = new_environment(tmp_path / "environment")
    run(home / ".binder/postBuild", cwd=home, **variables)
    assert execute(home / notebook, variables) == [home / "ecb_lib", home / "notebooks"]


def test_colab(remote, tmp_path):
    """Colab has a kernel, PyTorch and ``google.colab``, and opens the notebook by itself."""
    repository, branch, notebook = press("Colab", "05")
    environment, content = tmp_path / "environment", tmp_path / "content"
    variables = new_environment(environment)

    # The versions are ours, so that a new release of a dependency cannot stop a deployment.
    pins = re.findall(r"(?m)^\S+==\S+", (ROOT / "requirements.txt").read_text(encoding="utf-8"))
    (tmp_path / "pins.txt").write_text("\n".join(pins))
    (tmp_path / "colab.txt").write_text("ipykernel\nnbclient\ntorch")
    variables["PIP_CONSTRAINT"] = str(tmp_path / "pins.txt")
    run("python", ROOT / "scripts/install.py", "colab.txt", cwd=tmp_path, **variables)
    (startup := environment / "profile_default/startup").mkdir(parents=True)
    (startup / "colab.py").write_text("import sys; sys.modules['google.colab'] = type(sys)('c')")

    server = os.environ.get("GITHUB_SERVER_URL", "https://github.com")
    variables |= {
        "GIT_ALLOW_PROTOCOL": "file",
        "GIT_CONFIG_COUNT": "1",
        "GIT_CONFIG_KEY_0": f"url.{remote.as_uri()}.insteadOf",
        "GIT_CONFIG_VALUE_0": f"{server}/{repository}.git",
    }
    opened = nbformat.reads(run("git", "show", f"{branch}:{notebook}", cwd=remote), as_version=4)
    opened.cells.insert(0, nbformat.v4.new_code_cell(opened.cells[0].source))  # run twice
    content.mkdir()
    nbformat.write(opened, content / "opened.ipynb")
    library, helpers = execute(content / "opened.ipynb", variables)
    assert library.is_relative_to(environment)
    assert helpers == content / "ecb/notebooks"
