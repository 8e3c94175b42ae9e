"""What pytest leaves out."""

from importlib.util import find_spec

collect_ignore_glob = ["book/*.py"]  # of the book, only the notebooks are run
collect_ignore = ["tests/no_torch.py"]  # importing it would hide torch from the other tests
if find_spec("torch") is None:  # the examples in these modules' docstrings need it
    collect_ignore += ["ecb_lib/models/mlp.py", "ecb_lib/models/training.py"]
