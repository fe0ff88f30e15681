// The tracking filter's random numbers and maths alone: four normals, two logarithms and an exponential.
struct State { real x; };

void arithmetic(State *s, Rng *rng) {
    real across = normal_rng(rng, s->x, 0.1) + normal_rng(rng, 0, 0.1), up = normal_rng(rng, 0, 0.1) + normal_rng(rng, 0, 0.1);
    s->x = exp(student_t_lpdf(0, 10, across, 0.1) + student_t_lpdf(0, 10, up, 0.1) - 3);
}

void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = 0; }
