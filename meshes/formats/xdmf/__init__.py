"""XDMF files of versions 2 and 3, with their arrays in the XML, in HDF5 or in binary files.

meshio reads one grid only, and VTK's wheel has no reader of version 3.
"""
