# The environment of Ray on every node. The start commands read it, and so does ~/.bashrc.
export PATH="$HOME/raylens-cluster/venv/bin:$PATH"

# With statistics off, the head still reports that they are off, unless the address is no URL.
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=nowhere

# Ray would turn away a node whose Python differs only in its patch version, which does no harm.
export RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL=minor

# The autoscaler knows a node by the address at which SSH reached it, which on a machine with several
# interfaces need not be the one that Ray would choose.
RAYLENS_NODE_IP=$(echo "${SSH_CONNECTION:-}" | cut -d' ' -f3)
