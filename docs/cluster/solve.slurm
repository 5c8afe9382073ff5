#!/bin/bash
# A solve that checkpoints before its time is up, and queues itself again.
#   sbatch solve.slurm problem.toml FOLDER [further flags of feuot solve]
#SBATCH --job-name=feuot
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# SIGTERM goes to the ranks, not to this script, five minutes before the limit.
#SBATCH --signal=TERM@300

# The wheels' MPICH speaks PMI-2. For a site's Open MPI, write --mpi=pmix.
# With --wait, a rank that fails as MPI starts does not leave the others waiting.
srun --mpi=pmi2 --wait=120 feuot solve "$1" -o "$2" --resume --checkpoint-every 900 "${@:3}"
status=$?
if [ "$status" -eq 143 ]; then  # stopped by SIGTERM
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
