// An AR(1) process in continuous time, so that any sub-steps add up to the same step. It starts away from its mean.
struct State  { real x; };
struct Params { real rho = 0.9; };
struct Data   { real y; };

real step_mean(real x, const Params *p, const Data *d) { return x * pow(p->rho, d->dt); }
real step_sd(const Params *p, const Data *d) { return sqrt((1 - pow(p->rho, 2 * d->dt)) / (1 - p->rho * p->rho)); }

void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = normal_rng(rng, 2, 1); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) { s->x = normal_rng(rng, step_mean(s->x, p, d), step_sd(p, d)); }
real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, s->x, 1); }
void observe(Data *d, const State *s, const Params *p, Rng *rng) { d->y = normal_rng(rng, s->x, 1); }
real log_transition(const State *s, const State *previous, const Params *p, const Data *d) {
    return normal_lpdf(s->x, step_mean(previous->x, p, d), step_sd(p, d));
}
real log_lookahead(const State *s, const Params *p, const Data *next) { return normal_lpdf(next->y, step_mean(s->x, p, next), 2); }

% if context.get("proposes"):
real propose(State *s, const Params *p, const Data *d, Rng *rng) {
    State previous = *s;
    real centre = (step_mean(s->x, p, d) + d->y) / 2;
    s->x = normal_rng(rng, centre, 0.9);
    return log_transition(s, &previous, p, d) - normal_lpdf(s->x, centre, 0.9);
}
% endif

void noisy_square(real *out, const State *s, Rng *rng) { out[0] = pow(s->x + normal_rng(rng, 0, 1), 2); }
void product(real *out, const State *s, const State *previous) { out[0] = s->x * previous->x; }
