"""The third stage of a load: from typed rows to a graph that meets the paper's R1 to R4."""
