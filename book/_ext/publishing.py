"""Sphinx extension: source, Binder and Colab links, once the book has a repository.

The address comes from the variables that GitHub Actions sets. Without them the book has no such
links. Both services open notebooks only from a repository, so ``scripts/push_launch.sh`` commits
the readers' notebooks on top of the sources, as the branch ``launch``.
"""

import os
import posixpath
from urllib.parse import urlsplit

from sphinx.application import Sphinx
from sphinx.config import Config

BRANCH = "launch"
FOLDER = "notebooks"  # of the readers' notebooks, on that branch and on the site
BINDER = "https://mybinder.org"
COLAB = "https://colab.research.google.com"
# Colab has PyTorch already, and keeps it.
COLAB_SETUP = """\
# On Colab only: fetch the helper modules and data, and install the library.
import os
import sys

if "google.colab" in sys.modules and not os.path.exists("{name}"):
    !test -d ecb || git clone --quiet --depth 1 --branch {branch} {url}.git ecb
    %pip install --quiet "./ecb[book]"
    %cd -q ecb/{folder}"""


def repository() -> tuple[str, str] | None:
    """The repository's address and branch, if the environment gives them."""
    name = os.environ.get("GITHUB_REPOSITORY")
    if not name:
        return None
    server = os.environ.get("GITHUB_SERVER_URL", "https://github.com")
    # In a pull request GITHUB_REF_NAME is not a branch; GITHUB_BASE_REF is.
    branch = (
        os.environ.get("GITHUB_BASE_REF")
        or os.environ.get("GITHUB_REF_NAME")
        or "main"
    )
    return f"{server}/{name}", branch


def add_links(app: Sphinx, config: Config) -> None:
    if (found := repository()) is None:
        return
    config.html_theme_options.update(
        repository_url=found[0],
        repository_branch=found[1],
        use_repository_button=True,
        use_source_button=True,
        use_issues_button=True,
        launch_buttons={
            "notebook_interface": "jupyterlab",
            "binderhub_url": BINDER,
            "colab_url": COLAB,
        },
    )


def launch_url(service: str, notebook: str) -> str:
    """The link that opens a reader's notebook on "Binder" or "Colab"."""
    url, _ = repository()
    name = urlsplit(url).path.strip("/")
    return {
        "Binder": f"{BINDER}/v2/gh/{name}/{BRANCH}?urlpath=lab/tree/{notebook}",
        "Colab": f"{COLAB}/github/{name}/blob/{BRANCH}/{notebook}",
    }[service]


def colab_setup(notebook: str) -> str | None:
    """Code that fetches the files around a notebook, since Colab opens it without them."""
    if (found := repository()) is None:
        return None
    folder, name = posixpath.split(notebook)
    return COLAB_SETUP.format(url=found[0], branch=BRANCH, folder=folder, name=name)


def install_advice() -> str:
    """How to install the library, in Markdown. Some chapters need the extra."""
    if (found := repository()) is None:
        return '`pip install ".[book]"` in a clone of the project'
    return f'`pip install "ecb_lib[book] @ git+{found[0]}.git"`'


def setup(app: Sphinx) -> dict[str, bool]:
    # Before the theme reads its options.
    app.connect("config-inited", add_links, priority=100)
    return {"parallel_read_safe": True}
