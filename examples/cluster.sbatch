#!/bin/bash
# Submit with: sbatch cluster.sbatch problem.toml
#SBATCH --job-name=geofem
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=3G
#SBATCH --time=01:00:00
set -euo pipefail

# Load your site's MPI and PETSc here, and activate the environment that has geofem-petsc.

export NUMBA_NUM_THREADS=$SLURM_CPUS_PER_TASK OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK
# Compiled kernels are kept on each node's own disk, so that the nodes do not race for one file.
export NUMBA_CACHE_DIR=${TMPDIR:-/tmp}/geofem-kernels-$USER

srun geofem run "$1" --set solver.use=petsc --json > "geofem-$SLURM_JOB_ID.json"
