"""Analytics on a snapshot that no task can hold: kernels on blocks of its edges, which exchange only vertices."""
