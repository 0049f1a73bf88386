"""Processes in which files are read and tables derived, so that a crash or a hang harms nothing else."""
