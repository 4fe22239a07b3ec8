"""Exodus II files, in every form of netCDF.

VTK's two readers, like the netCDF library, read zeros beyond the end of a file that is cut short.
"""
