// A random walk, weighted by whether it has stayed inside an interval. It has no observations.
struct State  { real x; };
struct Params { real bound = 2; };

void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = normal_rng(rng, 0, 1); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) { s->x += normal_rng(rng, 0, 1); }
real log_likelihood(const State *s, const Params *p, const Data *d) { return fabs(s->x) < p->bound ? 0 : -INFINITY; }
