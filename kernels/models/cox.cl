// A discrete Cox process: Poisson counts whose log-rate x is a stationary AR(1) process.
struct State  { real x; };
struct Params { real mu = 0, rho = 0.95, sigma = 0.3; };
struct Data   { int y; };

#include "parts/stationary.cl"
#include "parts/gaussian_step.cl"

real log_likelihood(const State *s, const Params *p, const Data *d) { return poisson_log_lpmf(d->y, s->x); }
void observe(Data *d, const State *s, const Params *p, Rng *rng) { d->y = poisson_log_rng(rng, s->x); }
void sample_prior(Params *p, Rng *rng) { draw_stationary(p, rng); }
real log_prior(const Params *p) { return log_stationary(p); }
