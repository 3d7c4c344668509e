#!/usr/bin/env bash
# Runs a study on a Slurm allocation. From the checkout, with its environment activated:
#   sbatch --nodes=4 --cpus-per-task=16 --time=2:00:00 cluster/slurm.sbatch python studies/lr_sweep.py
# Options on the command line go before those below. See docs/cluster.md.
#SBATCH --job-name=raylens
#SBATCH --ntasks-per-node=1
#SBATCH --requeue
#SBATCH --signal=B:USR1@90
#SBATCH --open-mode=append
exec python -m raylens.cluster.slurm "$@"
