#!/bin/bash
# One point of a strong or a weak scaling study.
#   for n in 1 2 4 8 16 32 64; do sbatch --ntasks=$n scaling.slurm strong 0.002; done
#   for n in 1 2 4 8 16 32 64; do sbatch --ntasks=$n scaling.slurm weak 0.008; done
#   feuot bench --merge -o scaling
#SBATCH --job-name=feuot-scaling
#SBATCH --time=00:30:00
#SBATCH --exclusive
#SBATCH --mem=0

# The wheels' MPICH speaks PMI-2. For a site's Open MPI, write --mpi=pmix.
# With --wait, a rank that fails as MPI starts does not leave the others waiting.
srun --mpi=pmi2 --wait=120 --cpu-bind=cores feuot bench "--$1" --here --h "$2" -o scaling
