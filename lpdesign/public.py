"""The public names, each of which is kept for good. One line here adds one, with its type."""

from lpdesign.errors import InfeasibleError as InfeasibleError
from lpdesign.errors import InputError as InputError
from lpdesign.errors import LpDesignError as LpDesignError
from lpdesign.errors import SolverError as SolverError
from lpdesign.errors import UnboundedError as UnboundedError
from lpdesign.formulas import expression as _expression
from lpdesign.formulas import functions as _functions
from lpdesign.formulas.functions import convex as convex
from lpdesign.formulas.functions import exp as exp
from lpdesign.formulas.functions import layer as layer
from lpdesign.formulas.functions import layers as layers
from lpdesign.formulas.functions import log as log
from lpdesign.formulas.functions import no_moral_hazard as no_moral_hazard
from lpdesign.formulas.functions import normal_cdf as normal_cdf
from lpdesign.formulas.functions import pos as pos
from lpdesign.formulas.functions import slope as slope
from lpdesign.formulas.functions import sqrt as sqrt
from lpdesign.formulas.functions import where as where
from lpdesign.formulas.summaries.distortions import distortion as distortion
from lpdesign.formulas.summaries.distortions import proportional_hazard as proportional_hazard
from lpdesign.formulas.summaries.distortions import wang as wang
from lpdesign.formulas.summaries.expectations import mean as mean
from lpdesign.formulas.summaries.expectations import prob as prob
from lpdesign.formulas.summaries.expectile import expectile as expectile
from lpdesign.formulas.summaries.quantiles import tvar as tvar
from lpdesign.formulas.summaries.quantiles import value_at_risk as value_at_risk
from lpdesign.formulas.summaries.spreads import semivariance as semivariance
from lpdesign.formulas.summaries.spreads import std as std
from lpdesign.formulas.summaries.spreads import variance as variance
from lpdesign.formulas.summaries.tilted import entropic as entropic
from lpdesign.formulas.summaries.tilted import esscher as esscher
from lpdesign.formulas.summaries.views import under as under
from lpdesign.formulas.summaries.views import worst as worst
from lpdesign.losses.laws import burr as burr
from lpdesign.losses.laws import discrete as discrete
from lpdesign.losses.laws import exponential as exponential
from lpdesign.losses.laws import gamma as gamma
from lpdesign.losses.laws import gpd as gpd
from lpdesign.losses.laws import lognormal as lognormal
from lpdesign.losses.laws import lomax as lomax
from lpdesign.losses.laws import mixture as mixture
from lpdesign.losses.laws import pareto as pareto
from lpdesign.losses.laws import single_pareto as single_pareto
from lpdesign.losses.laws import uniform as uniform
from lpdesign.losses.laws import weibull as weibull
from lpdesign.losses.samples import sample as sample
from lpdesign.problems.dynamic import DynamicModel as DynamicModel
from lpdesign.problems.joint import JointModel as JointModel
from lpdesign.problems.one_period import Model as Model
from lpdesign.problems.programme.model import ProgrammeModel as ProgrammeModel
from lpdesign.reporting.shown import report as report
from lpdesign.studies.auditing import audit as audit
from lpdesign.studies.comparing import compare as compare
from lpdesign.studies.kinds import load as load
from lpdesign.studies.resampling import resample as resample
from lpdesign.studies.sweeping import sweep as sweep

loss = _expression.LOSS
"""The loss before any cover, as in `mean(pos(loss - 10))`."""
cover = _expression.COVER
"""What the contract pays, as in `mean(cover) <= 2`."""
retained = _expression.RETAINED
"""`loss - cover`, as in `variance(retained)`."""
cvar = tvar
abs = _functions.absolute
max = _functions.maximum
min = _functions.minimum
