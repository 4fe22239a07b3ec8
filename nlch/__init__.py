"""The `nlch` command: study files, solves, ensembles, pictures and reports.

Its interface is the command line. Programs use the packages `meshes`, `fem` and `mfmc`.
"""

__all__: list[str] = []
