## Sines for CPUs, and for GPUs in single precision, whose built-ins reduce large arguments in double.
<%
    mantissa = 52 if double else 23
    rounder = 1.5 * 2**mantissa
    half_pi = ((1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33) if double
               else (1.5707963705062866, -4.371138828673793e-08, -1.7151245100058819e-15))
%>
// sin(x + quarters pi / 2). NaN once neighbouring reals are too far apart to reduce.
INLINE real smc_sine_from(real x, int quarters) {
    real shifted = x * 0.6366197723675814 + ${rounder}, k = shifted - ${rounder}, r = x;
% for part in half_pi:
    r = smc_fma(-k, ${part}, r);
% endfor
    real_bits quadrant = to_bits(shifted) + quarters;
    real square = r * r, sine = smc_fit_sin(square) * square * r + r, cosine = smc_fit_cos(square) * square + 1;
    real result = from_bits(to_bits(quadrant & 1 ? cosine : sine) ^ (quadrant >> 1 << ${63 if double else 31}));
    return smc_fabs(x) < ${float(2 ** (mantissa - 3))} ? result : NAN;
}

PRIMITIVE real smc_sin(real x) { return smc_sine_from(x, 0); }
PRIMITIVE real smc_cos(real x) { return smc_sine_from(x, 1); }
PRIMITIVE real smc_tan(real x) { return smc_sin(x) / smc_cos(x); }
