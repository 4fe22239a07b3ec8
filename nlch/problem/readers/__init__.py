"""Reading the files that give initial values: arrays, images, tables of points and results."""
