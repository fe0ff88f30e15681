// Stochastic volatility: returns whose log-variance x is a stationary AR(1) process.
struct State  { real x; };
struct Params { real mu = -1.02, rho = 0.9702, sigma = 0.178; };
struct Data   { real y; };

#include "parts/stationary.cl"
#include "parts/gaussian_step.cl"

real log_likelihood(const State *s, const Params *p, const Data *d) {
    return -0.5 * (log(2 * M_PI) + s->x + d->y * d->y * exp(-s->x));
}

void observe(Data *d, const State *s, const Params *p, Rng *rng) { d->y = exp(s->x / 2) * normal_rng(rng, 0, 1); }
void sample_prior(Params *p, Rng *rng) { draw_stationary(p, rng); }
real log_prior(const Params *p) { return log_stationary(p); }
