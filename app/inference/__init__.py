"""Filters, smoothers and optimisers, which know nothing of credit.

A filter here is a pure function: from a hidden state's distribution (its "law", in the code) and one step's likelihood
it returns the next distribution and the log evidence. The families turn ratings into those likelihoods. Tight loops
are compiled with `@kernel`, and take only arrays, numbers and named tuples.

The hidden state decides which file holds the filter:

    one of K regimes                    `finite`: the forward filter and the backward smoother
    one Gaussian factor                 `grid`: the exact filter and smoother, for any likelihood
    the same, with counts and an index  `signals`: that likelihood, on the grid and by branching particles
                                        `lattice`: a quicker step of its grid filter
    several Gaussian factors            `laplace`: Laplace's approximation of the whole path
                                        `particles`: a particle likelihood with that as its proposal
    obligors' numbers in hidden classes `occupancy`: their chain, solved exactly or simulated

`latent` defines what the engines for Gaussian factors take and give. To fit parameters, `baum_welch` is EM for regimes,
`restarts` runs it from many starts, `ctmc` is EM for a generator, and `maximise` climbs any smooth objective.
`poisson` smooths rates, and `exponential`, `nodes` and `probit` are numerical tools.
"""
