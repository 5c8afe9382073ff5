#!/bin/bash
# A solve that checkpoints before its time is up, and queues itself again.
# Not run on a cluster.  Usage: sbatch solve.slurm problem.toml FOLDER
#SBATCH --job-name=feuot
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# SIGTERM goes to the ranks, not to this script, five minutes before the limit.
#SBATCH --signal=TERM@300

srun feuot solve "$1" -o "$2" --resume --checkpoint-every 900
status=$?
if [ "$status" -eq 143 ]; then  # stopped by SIGTERM, with a checkpoint written
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
