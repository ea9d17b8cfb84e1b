"""Each operator's output statistics from those of its inputs, in the families of `algebra/operators/`.

An operator that treats each key by itself is run on the sampled histories. One that follows edges cannot be; its
estimate rests on each sampled vertex's share of the edges, the mean degree of a snapshot, and the skew.
"""
