## Every stored word is as wide as a real: an int keeps its bits in a float, and its value in a double.
<%! from gpusmc.language.structs import MISSING %>
#define MISSING (${MISSING + 1} - 1)
% if double:
PRIMITIVE int word_to_int(real word) { return (int)word; }
PRIMITIVE real int_to_word(int value) { return value; }
% else:
PRIMITIVE int word_to_int(real word) { return (int)to_bits(word); }
PRIMITIVE real int_to_word(int value) { return from_bits((u32)value); }
% endif
INLINE real word_value(real word, bool integer) { return integer ? (real)word_to_int(word) : word; }

// A float cannot hold a large int, but it can hold its upper and its lower bits. A missing int is NaN.
#define LOW_BITS ${0 if double else 255}
INLINE real word_high(real word, bool integer) {
    int value = word_to_int(integer ? word : 0);
    return !integer ? word : value == MISSING ? NAN : (real)(value & ~LOW_BITS);
}
INLINE real word_low(real word, bool integer) { return word_to_int(integer ? word : 0) & LOW_BITS; }
// word - (high + low)
INLINE real word_less(real word, bool integer, real high, real low) {
    return word_high(word, integer) - high${"" if double else " + (word_low(word, integer) - low)"};
}
