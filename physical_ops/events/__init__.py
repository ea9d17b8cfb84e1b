"""Questions about events, answered from an index of them by vertex and time."""
