// A chain of bits that like to agree.
struct Params { int bit[6]; };

real log_likelihood(const Params *p, const Data *d) {
    real sum = 1.5 * p->bit[0];
    for (int j = 1; j < 6; j++) sum += 2 * (p->bit[j] == p->bit[j - 1]);
    return sum;
}
