from .api.ensembles import estimate as estimate
from .api.sensitivities import sensitivity as sensitivity
from .api.solution import Solution as Solution
from .api.solves import solve as solve
from .api.studies import Study as Study
from .api.studies import load_study as load_study
from .report.page import write_report as write_report
