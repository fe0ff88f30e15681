## Long sums that keep their digits in a float. The total is sum + lost.
// Kahan's summation, with the rounding error found by Knuth's two-sum, which holds for terms of any size.
INLINE void add_compensated(real *sum, real *lost, real term) {
    real corrected = term + *lost, next = *sum + corrected, part = next - *sum;
    *lost = isfinite(next) ? (*sum - (next - part)) + (corrected - part) : 0;
    *sum = next;
}
