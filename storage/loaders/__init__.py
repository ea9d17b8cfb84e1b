"""The loaders, each of which takes its input through `formats`, `interpret` and `assembly`."""
