"""The machine and the job: ranks, compilation, signals, threads, memory, the installed stack."""
