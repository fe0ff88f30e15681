## The moments of a stationary AR(1) process with parameters mu, rho and sigma.
real start_mean(const Params *p) { return p->mu; }
real start_sd(const Params *p) { return p->sigma / sqrt(1 - p->rho * p->rho); }
real step_mean(real x, const Params *p, const Data *d) { return p->mu + p->rho * (x - p->mu); }
real step_sd(const Params *p) { return p->sigma; }

// The process is reversible, so the same model filters backwards for two-filter smoothing.
real log_marginal(const State *s, const Params *p, const Data *d) { return normal_lpdf(s->x, start_mean(p), start_sd(p)); }

void draw_stationary(Params *p, Rng *rng) {
    p->mu = normal_rng(rng, 0, 2);
    p->rho = uniform_rng(rng, -1, 1);
    p->sigma = exponential_rng(rng, 1);
}

real log_stationary(const Params *p) {
    return normal_lpdf(p->mu, 0, 2) + uniform_lpdf(p->rho, -1, 1) + exponential_lpdf(p->sigma, 1);
}
