// One draw a step, whose arguments differ between particles as far as the compiler knows.
struct State { real one, drawn; };
struct Params { real mean; };
struct Data { real y; };

void init(State *s, const Params *p, const Data *d, Rng *rng) { s->one = 1; }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    real mean = p->mean * s->one;
    s->drawn = ${draw};
}
real log_likelihood(const State *s, const Params *p, const Data *d) { return 0; }
