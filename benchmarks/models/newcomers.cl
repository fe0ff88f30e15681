// Models written the way a newcomer would write them. `style` chooses one.
struct Data { real y; };

% if style == "branches":
struct State { real x; int stormy; };
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = 0; s->stormy = 0; }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    if (uniform_rng(rng, 0, 1) < 0.05) s->stormy = !s->stormy;
    if (s->stormy) s->x = 0.5 * s->x + student_t_rng(rng, 4, 0, 2);
    else s->x = 0.9 * s->x + normal_rng(rng, 0, 0.5);
}
real log_likelihood(const State *s, const Params *p, const Data *d) {
    if (fabs(s->x) > 50) return -INFINITY;
    return normal_lpdf(d->y, s->x, 1);
}
% elif style == "helpers":
struct State { real x, heading; };
real wrap(real angle) { return fmod(angle + M_PI, 2 * M_PI) - M_PI; }
void turn(State *s, real by) { s->heading = wrap(s->heading + by); }
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = 0; s->heading = uniform_rng(rng, -M_PI, M_PI); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    turn(s, normal_rng(rng, 0, 0.5));
    s->x += cos(s->heading) - 0.1 * tanh(s->x);
}
real log_likelihood(const State *s, const Params *p, const Data *d) { return -0.5 * pow(d->y - s->x, 2) / 9; }
% elif style == "twenty":
struct State { real x[20]; };
void init(State *s, const Params *p, const Data *d, Rng *rng) { for (int i = 0; i < 20; i++) s->x[i] = normal_rng(rng, 0, 1); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    real next[20];
    for (int i = 0; i < 20; i++) next[i] = s->x[i] + 0.01 * ((s->x[(i + 1) % 20] - s->x[(i + 18) % 20]) * s->x[(i + 19) % 20] - s->x[i]);
    for (int i = 0; i < 20; i++) s->x[i] = normal_rng(rng, next[i], 0.3);
}
real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, s->x[0], 1); }
% elif style == "table":
struct State { real x; };
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = uniform_rng(rng, 0, p->terrain_size); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) { s->x += normal_rng(rng, 1, 0.5); }
real log_likelihood(const State *s, const Params *p, const Data *d) {
    int cell = clamp((int)floor(s->x), 0, p->terrain_size - 2);
    real height = p->terrain[cell] + (s->x - cell) * (p->terrain[cell + 1] - p->terrain[cell]);
    return normal_lpdf(d->y, height, 2);
}
% elif style == "regimes":
struct State { real x; int regime; };
struct Params { real sd[3] = {0.1, 0.5, 1}, chances[3][3] = {{8, 1, 1}, {1, 8, 1}, {1, 1, 8}}; };
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = 0; s->regime = 0; }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    s->regime = categorical_rng(rng, p->chances[s->regime], 3);
    switch (s->regime) {
        case 0: s->x *= 0.9; break;
        case 1: s->x = sinf(s->x); break;
        default: s->x = cbrt(s->x);
    }
    s->x += normal_rng(rng, 0, p->sd[s->regime]);
}
real log_likelihood(const State *s, const Params *p, const Data *d) {
    if (s->regime == 0) return normal_lpdf(d->y, s->x, 1);
    else if (s->regime == 1) return normal_lpdf(d->y, s->x, 2);
    else return laplace_lpdf(d->y, s->x, 1);
}
% elif style == "euler":
struct State { real x; };
struct Params { int steps = 10; };
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = 0; }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    for (int k = 0; k < p->steps; k++) s->x += -sin(s->x) / p->steps + normal_rng(rng, 0, sqrt(1.0 / p->steps));
}
real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, s->x, 1); }
% elif style == "retry":
struct State { real x; };
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = 1; }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    real next;
    do next = normal_rng(rng, s->x, 0.3); while (next < 0);
    s->x = next;
}
real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, 0, s->x + 1); }
% elif style == "hundred":
struct State { real x[100]; };
void init(State *s, const Params *p, const Data *d, Rng *rng) { for (int i = 0; i < 100; i++) s->x[i] = normal_rng(rng, 0, 1); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    for (int i = 0; i < 100; i++) s->x[i] = normal_rng(rng, 0.9 * s->x[i], 0.5);
}
real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, s->x[0], 1); }
% else:
struct State { int animals; };
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->animals = poisson_rng(rng, 20); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) { s->animals = binomial_rng(rng, s->animals, 0.8) + poisson_rng(rng, 4); }
real log_likelihood(const State *s, const Params *p, const Data *d) { return poisson_lpmf(round(fabs(d->y)), 0.1 * s->animals + 0.1); }
% endif
