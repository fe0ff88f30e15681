// Theta-logistic growth: x is the log of a population's size, seen through Gaussian noise.
struct State  { real x; };
struct Params { real growth = 0.15, crowding = 0.12, theta = 0.1, sigma = 0.47, noise = 0.39; };
struct Data   { real y; };

real start_mean(const Params *p) { return 0; }
real start_sd(const Params *p) { return 1; }
real step_mean(real x, const Params *p, const Data *d) { return x + p->growth - p->crowding * exp(p->theta * x); }
real step_sd(const Params *p) { return p->sigma; }
real noise_sd(const Params *p) { return p->noise; }
#include "parts/gaussian_noise.cl"
