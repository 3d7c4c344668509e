#!/usr/bin/env bash
# Installs the copy of the checkout that `ray up` has put on this node. Running it again is harmless.
set -euo pipefail
cd ~/raylens-cluster

# Machines that share a home install one after the other.
exec 9>setup.lock
flock 9

if [ ! -x venv/bin/pip ]; then
  for python in python3.11 python3.12 python3.13 python3 ""; do
    if [ -z "$python" ]; then
      echo "raylens: $(hostname) needs Python 3.11 to 3.13, with its venv module, on the PATH" >&2
      exit 1
    fi
    "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
  done
  "$python" -m venv venv
fi
if [ "${TORCH:-}" = cpu ]; then
  venv/bin/pip install --quiet --no-deps --constraint code/constraints.txt \
    --index-url "${TORCH_INDEX:-https://download.pytorch.org/whl/cpu}" torch
fi
venv/bin/pip install --quiet --constraint code/constraints.txt --editable './code[3gpp]'
venv/bin/python -m raylens.model.warm

# `ray down` and `ray exec` look for ray on the PATH of a login shell.
line='[ ! -f ~/raylens-cluster/code/cluster/env.sh ] || . ~/raylens-cluster/code/cluster/env.sh'
grep -qsxF "$line" ~/.bashrc || printf '\n%s\n' "$line" >>~/.bashrc
