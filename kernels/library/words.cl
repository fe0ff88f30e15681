## Every stored word is as wide as a real: an int keeps its bits in a float, and its value in a double.
% if double:
INLINE int word_to_int(real word) { return (int)word; }
INLINE real int_to_word(int value) { return value; }
% else:
INLINE int word_to_int(real word) { return (int)to_bits(word); }
INLINE real int_to_word(int value) { return from_bits((u32)value); }
% endif
INLINE real word_value(real word, bool integer) { return integer ? (real)word_to_int(word) : word; }
