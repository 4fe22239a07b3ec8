"""The pages of a picture: from Pillow, from a TIFF, or from a folder of slices."""
