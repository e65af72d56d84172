"""Large grids: averaging cells into blocks, and putting estimates back on the cells."""
