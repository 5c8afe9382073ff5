"""What is handed out and stored: fields at points, result folders, checkpoints, ParaView files."""
