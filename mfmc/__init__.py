"""Multifidelity estimation of the statistics of any function of random inputs.

`estimate` estimates the mean and other statistics of a model's outputs. `limit` estimates the mean
in the continuum limit of a family of ever finer models, and `sensitivity` the Sobol indices.
`program` makes a model of an external program, and `correlated` and `sampled` define dependent
inputs. `pilot`, `plan` and `validate` are the steps and the study of Khodabakhshi, Burkovska,
Willcox and Gunzburger, arXiv 2310.10750. `load`, `status`, `export` and `attachments` read the
folder of a run.

The names in `__init__.pyi` load at their first use, so `mfmc.processes` is imported without NumPy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
