// The nonlinear model of Gordon, Salmond and Smith (1993). The observation hides the state's sign.
struct State  { real x; };
struct Params { real step_variance = 10, noise_variance = 1; };
struct Data   { real y; };

real start_mean(const Params *p) { return 0; }
real start_sd(const Params *p) { return sqrt(2.0); }
real step_mean(real x, const Params *p, const Data *d) { return x / 2 + 25 * x / (1 + x * x) + 8 * cos(1.2 * (d->t - 1)); }
real step_sd(const Params *p) { return sqrt(p->step_variance); }
#include "parts/gaussian_step.cl"

real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, s->x * s->x / 20, sqrt(p->noise_variance)); }
void observe(Data *d, const State *s, const Params *p, Rng *rng) { d->y = normal_rng(rng, s->x * s->x / 20, sqrt(p->noise_variance)); }
