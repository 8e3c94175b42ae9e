#!/usr/bin/env bash
# Replace the branch "launch" on origin: this commit, with the readers' notebooks on top.
# Binder and Colab open notebooks only from a repository, and install the library from it.
#
# Usage, in a checkout: bash scripts/push_launch.sh _build/launch
set -euo pipefail

built=${1:?Name the folder of notebooks that the build made, such as _build/launch.}
if [ ! -f "$built/index.ipynb" ]; then
    echo "$built has no notebooks. Build the book with GITHUB_REPOSITORY set." >&2
    exit 1
fi
built=$(cd "$built" && pwd)
actor=${GITHUB_ACTOR:?Name the author of the commit.}
source=$(git rev-parse HEAD)

# In a work tree of its own, so that the checkout and a reader's notebooks/ stay as they are.
tree=$(mktemp -d)
git worktree add --quiet --detach "$tree"
trap 'git worktree remove --force "$tree"' EXIT
cp -R "$built" "$tree/notebooks"
git -C "$tree" add --force notebooks
git -C "$tree" -c user.name="$actor" -c user.email="$actor@users.noreply.github.com" \
    commit --quiet --message "Add the readers' notebooks built from $source"
# From the checkout, whose credentials a work tree may not share.
git push --force origin "$(git -C "$tree" rev-parse HEAD):refs/heads/launch"
