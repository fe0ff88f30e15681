## Long sums that keep their digits in a float. The total is sum + lost.
// Knuth's two-sum finds the rounding error exactly. It is folded back in, so that `lost` stays below a last place.
INLINE void add_exactly(real *sum, real *lost, real term) {
    real rough = *sum + term, part = rough - *sum, error = *lost + ((*sum - (rough - part)) + (term - part));
    *sum = isfinite(rough) ? rough + error : rough;
    *lost = isfinite(*sum) ? error - (*sum - rough) : 0;
}
