"""OG: a row per key, with its presence over the timeline. Properties stay in VE beside it.

Every operator here works within groups of snapshots, of which OG has one; so HG runs them too.
"""
