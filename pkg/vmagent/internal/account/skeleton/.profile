# Read by login shells. This file is yours: Berth never changes it.

# /etc/profile may have replaced the PATH that this shell was given.
PATH="${BERTH_PATH:-$PATH}"
export PATH

PS1='$ '
if [ -n "$BASH_VERSION" ] && [ -f "$HOME/.bashrc" ]; then
	. "$HOME/.bashrc"
fi
