"""Array algorithms, compiled by Numba. They see Arrow tables, and know of no engine."""
