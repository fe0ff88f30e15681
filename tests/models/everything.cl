// The built-in AR(1) model, with functions for monitors, additive smoothing and the Sampler.
#include "ar1"

void square(real *out, const State *s) { out[0] = s->x * s->x; }
void sums(real *out, const State *s, const State *previous, const Data *d) {
    out[0] = s->x;
    out[1] = d->t > 0 ? s->x * previous->x : 0;
}
void rho_squared(real *out, const Params *p) { out[0] = p->rho * p->rho; }

real first_row(State *s, const Params *p, const Data *d, Rng *rng) { init(s, p, d, rng); return log_likelihood(s, p, d); }
real next_row(State *s, const Params *p, const Data *d, Rng *rng) { transition(s, p, d, rng); return log_likelihood(s, p, d); }
int coin(State *s, Rng *rng) { return bernoulli_rng(rng, 0.25); }
