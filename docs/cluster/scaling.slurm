#!/bin/bash
# One point of a strong or a weak scaling study. Not run on a cluster.
#   for n in 1 2 4 8 16 32 64; do sbatch --ntasks=$n scaling.slurm strong 0.002; done
#   for n in 1 2 4 8 16 32 64; do sbatch --ntasks=$n scaling.slurm weak 0.008; done
#   feuot bench --merge -o scaling
#SBATCH --job-name=feuot-scaling
#SBATCH --time=00:30:00
#SBATCH --exclusive
#SBATCH --mem=0

srun --cpu-bind=cores feuot bench "--$1" --here --h "$2" -o scaling
