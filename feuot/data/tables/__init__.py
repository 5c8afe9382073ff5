"""Rows and columns, from text or from memory: splitting them, and finding what each one means."""
