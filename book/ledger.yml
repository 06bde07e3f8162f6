# The tables of the ledger's page, in order. Each published number must be in exactly one.
#
#   ids        Patterns of ids in data/published.csv.
#   theirs     The section of a chapter that makes the test at the authors' estimates.
#   ours       The section that shows our own fit. The ledger and these sections link to each other.
#   tolerance  What the tolerance is, and why.
#   sampled    Whether the numbers carry Monte Carlo error, and so are counted apart.

- title: Table 1 of the 2016 paper
  ids: ["weather.m[1-4].tau?", "weather.m[1-4].sigma*", "weather.m[1-4].kappa*", "weather.m[1-4].nu*",
    "weather.m[1-4].[Ar]", "weather.m[1-4].delta?"]
  ours: temperature_pressure.md#estimates-table-1
  tolerance: >-
    These are the estimates of Models 1 to 4. The tolerance is 2% of the published number, or half a
    unit of its last digit if that is more. A likelihood is nearly flat at its top, so two searches
    that find the same maximum stop at slightly different estimates. The 2% is our choice of "slightly".
    It is not a standard error.

- title: Table 2 of the 2016 paper
  ids: ["weather.m[1-4].loglik*", "weather.m[1-4].aic", "weather.[fps]*.loglik", "weather.[fps]*.aic"]
  theirs: temperature_pressure.md#at-the-published-estimates
  ours: temperature_pressure.md#likelihoods-table-2
  tolerance: >-
    These are log-likelihoods and AICs, and the tolerance is half a unit of the last printed digit.
    Model 4's AIC has the digits of the case study. The rows that end in `at_table1` start from the
    rounded estimates that Table 1 prints, and are allowed 0.25 for that rounding.

- title: Table 3 of the 2016 paper
  ids: ["weather.m[1-4].*.mae", "weather.m[1-4].*.rmspe", "weather.m[1-4].*.crps",
    "weather.[fps]*.mae", "weather.[fps]*.rmspe", "weather.[fps]*.crps"]
  theirs: temperature_pressure.md#at-the-published-estimates
  ours: temperature_pressure.md#cross-validation-table-3
  tolerance: >-
    These are cross-validation scores, with the digits that the case study prints. The tolerance is half
    a unit of the last digit in both tests, so a refit that changes the third decimal differs. We lack
    the authors' estimates of the parsimonious Matérn. Its scores are judged by our own fit alone, and
    are allowed 0.2%, since no two searches stop at quite the same point.

- title: The case study's biases
  ids: ["weather.m[1-4].*.bias*"]
  theirs: temperature_pressure.md#at-the-published-estimates
  tolerance: >-
    These are the mean cross-validation errors of Models 1 to 4, and their standard errors. The case
    study prints more decimals than its saved estimates fix, so the tolerance is a millionth. The
    chapter computes them and does not print them.

- title: The case study's reversed models
  ids: ["weather.m[5-8].*"]
  theirs: direction.md#beside-the-published-numbers
  ours: direction.md#beside-the-published-numbers
  tolerance: >-
    In Models 5 to 8 pressure comes first. The tolerance is half a unit of the last printed digit, and
    a millionth for a bias or its standard error. Model 5 is Model 1 again.

- title: The posterior in the preprint and the slides
  ids: ["colorado.*.noise_*", "colorado.*.variance*", "colorado.*.kappa*", "colorado.*.delta*",
    "colorado.m?.[Ar]", "colorado.m?.[Ar].*"]
  ours: colorado.md#the-posterior
  sampled: true
  tolerance: >-
    These are medians and quartiles, from the preprint's Table 2 unless the name says `slides`. The
    tolerance is a quarter of the published gap between the quartiles. It is wide because the authors'
    own two sets of results [differ by nearly as much](colorado.md#have-we-reproduced-the-preprint).
    A note marks each row that the prior alone would pass.

- title: The preprint's ranges
  ids: ["colorado.*.reach"]
  ours: colorado.md#how-much-do-the-gamma-shapes-matter
  sampled: true
  tolerance: >-
    These are the ranges of the residual field, from Section 5.4. Each is a function of $\kappa$, and the
    tolerance for $\kappa$ is carried through to it.

- title: The DICs of the preprint and the slides
  ids: ["colorado.*.dic"]
  ours: colorado.md#which-model
  sampled: true
  tolerance: >-
    The tolerance is 2, because the preprint and the slides differ by 1.6 for the same model.

- title: Section 5 of the 2007 paper
  ids: ["soil.*"]
  theirs: soil.md#zhangs-log-likelihood
  tolerance: >-
    Zhang's samples are not public, so only his two log-likelihoods can be tested, and only under
    assumptions. The tolerance is half a unit of the last printed digit.
