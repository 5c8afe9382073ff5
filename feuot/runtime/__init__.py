"""The machine and the job: caches, memory, the launcher and the installed stack."""
