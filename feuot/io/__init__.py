"""Result folders, checkpoints, ParaView files, pictures and tables."""
