"""From files and tables of any kind to Arrow rows, with no thought yet of graphs."""
