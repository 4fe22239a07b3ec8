"""Abaqus and CalculiX input files.

meshio keeps only the last *NODE card, ignores instances, and lacks most element types.
"""
