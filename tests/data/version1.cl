// The model of version1.h5. Neither file may change: later releases must open them.
struct State { real x; };
struct Data  { real y; };

void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = normal_rng(rng, 0, sqrt(1 / 0.19)); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) { s->x = normal_rng(rng, 0.9 * s->x, 1); }
real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, s->x, 1); }
