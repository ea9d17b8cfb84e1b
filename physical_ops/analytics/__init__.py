"""A file per analytic, with its kernels and its methods. Costs are for a snapshot of n vertices and m edges."""
