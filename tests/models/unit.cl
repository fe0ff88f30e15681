// An AR(1) that starts at `origin`, seen about a `level`.
struct State  { real x; };
struct Params { real<lower=-1, upper=1> pull = 0.6; real<lower=0> sd = 1; real level = 0, origin = 0, centre = 0; };
struct Data   { real y; };

void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = normal_rng(rng, p->origin, 1); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) { s->x = normal_rng(rng, p->pull * s->x, p->sd); }
real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, p->level + s->x, 1); }
void observe(Data *d, const State *s, const Params *p, Rng *rng) { d->y = normal_rng(rng, p->level + s->x, 1); }
real log_init(const State *s, const Params *p, const Data *d) { return normal_lpdf(s->x, p->origin, 1); }
real log_transition(const State *s, const State *old, const Params *p, const Data *d) { return normal_lpdf(s->x, p->pull * old->x, p->sd); }
