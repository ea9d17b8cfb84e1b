"""The second stage of a load: what the raw columns mean. Each decision goes into the load's record."""
