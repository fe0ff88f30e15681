// Every kind of support. Each likelihood is conjugate to its prior, or flat, so all the moments are known.
struct Params {
    real<lower=0> rate = 1;
    real<upper=2> debt = 1;
    real<lower=-1, upper=3> place = 1;
    simplex shares[3];
    ordered cuts[2];
    positive_ordered waits[2];
    cholesky_factor_corr factor[3][3];
};

void sample_prior(Params *p, Rng *rng) {
    real ones[3] = {1, 1, 1}, a = normal_rng(rng, 0, 1), b = normal_rng(rng, 0, 1);
    p->rate = exponential_rng(rng, 1);
    p->debt = 2 - exponential_rng(rng, 1);
    p->place = uniform_rng(rng, -1, 3);
    dirichlet_rng(rng, p->shares, ones, 3);
    p->cuts[0] = fmin(a, b);
    p->cuts[1] = fmax(a, b);
    p->waits[0] = exponential_rng(rng, 2);
    p->waits[1] = p->waits[0] + exponential_rng(rng, 1);
    lkj_corr_cholesky_rng(rng, &p->factor[0][0], 2, 3);
}

real log_prior(const Params *p) {
    return -p->rate + p->debt - (p->cuts[0] * p->cuts[0] + p->cuts[1] * p->cuts[1]) / 2 - p->waits[0] - p->waits[1]
        + lkj_corr_cholesky_lpdf(&p->factor[0][0], 2, 3);
}

real log_likelihood(const Params *p, const Data *d) {
    return 5 * log(p->rate) - p->rate + 2 * log(2 - p->debt) + 6 * log((p->place + 1) / 4) + 8 * log(p->shares[0])
        + 2 * log(p->shares[1]) - 3 * (p->waits[0] + p->waits[1]);
}
