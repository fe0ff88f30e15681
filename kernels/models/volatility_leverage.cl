// Stochastic volatility in which a row's return has correlation `leverage` with that row's step in log-variance.
struct State  { real x, shock; };
struct Params { real mu = -1.02, rho = 0.9702, sigma = 0.178, leverage = -0.4; };
struct Data   { real y; };

#include "parts/stationary.cl"

void init(State *s, const Params *p, const Data *d, Rng *rng) {
    s->shock = normal_rng(rng, 0, 1);
    s->x = start_mean(p) + start_sd(p) * s->shock;
}

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    s->shock = normal_rng(rng, 0, 1);
    s->x = step_mean(s->x, p, d) + p->sigma * s->shock;
}

real log_likelihood(const State *s, const Params *p, const Data *d) {
    return normal_lpdf(d->y * exp(-s->x / 2), p->leverage * s->shock, sqrt(1 - p->leverage * p->leverage)) - s->x / 2;
}

void observe(Data *d, const State *s, const Params *p, Rng *rng) {
    d->y = exp(s->x / 2) * normal_rng(rng, p->leverage * s->shock, sqrt(1 - p->leverage * p->leverage));
}

void sample_prior(Params *p, Rng *rng) {
    draw_stationary(p, rng);
    p->leverage = uniform_rng(rng, -1, 1);
}

real log_prior(const Params *p) { return log_stationary(p) + uniform_lpdf(p->leverage, -1, 1); }
