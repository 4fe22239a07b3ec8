"""All that `mfmc` needs only in order to reuse the samples that earlier releases stored.

Release 0.2.0 hashed each of our classes and functions by the module that then defined it.
`spelling_0_2` gives that spelling, so that moving our code does not change a user's versions.
"""

_NAMES_0_2 = {
    # The public names, and the values of `fem.OUTPUTS`.
    "fem.field": "Field",
    "fem.kernels": "Kernel",
    "fem.outputs": "domain_size domains energy interface interface_width phase_fraction "
    "positive_domains",
    "fem.parameters": "Parameters",
    "fem.simulation": "Simulation",
    "fem.solver": "ConvergenceError",
    "fem.spectra": "structure_factor",
    "meshes.box": "box_mesh",
    "meshes.files": "read_mesh",
    "meshes.regions": "MeshError",
    "meshes.tagged": "TaggedMesh",
    "mfmc.design.allocation": "plan",
    "mfmc.ensemble.programs.program": "program Program _Seeded",
    "mfmc.errors": "ComputationError InputError",
    "mfmc.inputs.dependence": "correlated sampled",
    "mfmc.jobs.estimate.call": "estimate",
    "mfmc.jobs.limit.call": "limit",
    "mfmc.jobs.pilot": "pilot",
    "mfmc.jobs.read": "attachments export load status",
    "mfmc.jobs.sensitivity.call": "sensitivity",
    "mfmc.jobs.validate": "validate",
    "mfmc.model": "Model Outcome",
    "mfmc.results.estimate": "Result",
    "mfmc.results.limit": "LimitResult",
    "mfmc.results.sensitivity": "Sensitivity",
    "mfmc.results.tables": "Statistics",
    "mfmc.results.validation": "Validation",
    "nlch.api.ensembles": "estimate",
    "nlch.api.sensitivities": "sensitivity",
    "nlch.api.solves": "Solution solve",
    "nlch.api.studies": "Study load_study",
    "nlch.report.page": "write_report",
    # The private names that a `Study`, one of its models, or a program's model holds.
    "mfmc.ensemble.programs.files": "Files",
    "mfmc.ensemble.programs.running": "get_ready",
    "nlch.problem.models": "_PhaseField _repeat_seeded repeat_command",
    "nlch.study.dependence": "Dependence Link",
    "nlch.study.failures": "Bound",
    "nlch.study.geometry": "Initial Mesh",
    "nlch.study.laws": "Law _Row",
    "nlch.study.sampling": "Ensemble Exceedance Validation",
    "nlch.study.schema": "CheckedStudy Entry Fidelity Kernel Model Outputs Problem Sensitivity "
    "Solver Time",
}
"""Classes and functions by their modules in release 0.2.0. A later move must not edit this."""

_RENAMED_SINCE_0_2: dict[tuple[str, str], str] = {}
"""For a package and the present name of a private class or function, its name in release 0.2.0."""

_MODULES_0_2 = {
    (module.partition(".")[0], name): module
    for module, names in _NAMES_0_2.items()
    for name in names.split()
}


def spelling_0_2(module: str, qualname: str) -> tuple[str, str]:
    """The module and qualified name that a class, function or method of ours had in release 0.2.0.

    An object is known by its package and its name, whichever module defines it now. One that is
    not listed keeps its present spelling.
    """
    package = module.partition(".")[0]
    name, dot, member = qualname.partition(".")
    name = _RENAMED_SINCE_0_2.get((package, name), name)
    return _MODULES_0_2.get((package, name), module), name + dot + member
