"""SQL for both engines. Names and values are quoted here and nowhere else."""
