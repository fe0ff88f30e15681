## Moving a struct to and from planes of words. `place` is C with {} for the word's number.
<%def name="load(variable, struct, place, first=0)">\
% for number, word in enumerate(struct.words, first):
    ${variable}.${word.path} = ${"word_to_int" if word.integer else ""}(${place.format(number)});
% endfor
</%def>

<%def name="store(variable, struct, place, first=0, unless=None)">\
% for number, word in enumerate(struct.words, first):
    ${place.format(number)} = ${f"{unless} ? {place.format(number)} : " if unless else ""}${"int_to_word" if word.integer else ""}(${variable}.${word.path});
% endfor
</%def>
