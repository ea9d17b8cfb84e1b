"""Statistics of a source, and their propagation through operators. Internal to evograph."""
