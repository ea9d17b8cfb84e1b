"""RG: a row per key and snapshot."""
