#!/bin/bash
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --time=00:10:00

# One rank for each GPU. Each rank picks its GPU by its place among the ranks on its node.
# Through mpi4py's runner, an exception anywhere in the script ends the whole job.
srun --kill-on-bad-exit python -m mpi4py cluster.py --precision single
