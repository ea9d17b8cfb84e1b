"""The loaders, each of which takes its input through `readers`, `columns` and `assembly`."""
