"""HG: an OG per group of consecutive snapshots. This package chooses the groups."""
