"""C's preprocessor, by pcpp."""

import dataclasses
import re
from typing import Any

from gpusmc.errors import ModelError
from gpusmc.language.tokens import Token, tokenise

MOST_TOKENS = 200_000  # that macros may expand to, counting each level
MOST_MACRO_DEPTH = 100
HEADERS = "assert.h complex.h float.h inttypes.h iso646.h limits.h math.h stdbool.h stddef.h stdint.h"
HEADERS += " stdio.h stdlib.h string.h tgmath.h"
# For #if. Elsewhere these names are the library's constants.
_LIMITS = {"INT_MAX": "2147483647", "INT_MIN": "(-2147483647 - 1)", "true": "1", "false": "0"}
# pcpp would cut other numbers into pieces, and expand a macro named `e` or `f` within them.
_WHOLE = re.compile(r"(0[xX][\da-fA-F]+|\d+)([uU]?[lL]?)")


def _lines(tokens: list[Token]) -> list[list[Token]]:
    """A comment may carry a directive over several lines."""
    lines: list[list[Token]] = []
    for token in tokens:
        last = lines[-1][-1] if lines else None
        if last and (last.line == token.line or (last.directive and token.directive and token.text != "#")):
            lines[-1].append(token)
        else:
            lines.append([token])
    return lines


def _is_ignored(line: list[Token]) -> bool:
    words = [token.text for token in line]
    if words[:2] == ["#", "include"] and "".join(words[3:-1]) not in HEADERS.split():
        raise line[0].error(f'only #include "file" is possible, and of C\'s headers {HEADERS.replace(" ", ", ")}')
    return words[0] == "#" and words[1:2] in ([], ["include"], ["pragma"], ["warning"], ["line"])


def _expander(lines: list[list[Token]], stand_ins: dict[str, str]) -> Any:
    import pcpp

    class Expander(pcpp.Preprocessor):
        spent = 0

        def on_error(self, file: str, line: int, message: str) -> None:
            raise lines[min(line, len(lines)) - 1][0].error(message[0].lower() + message[1:])

        def on_directive_unknown(self, directive: Any, tokens: list[Any], *_: Any) -> None:
            said = "".join(token.value for token in tokens).strip()
            message = f"#error {said}" if directive.value == "error" else f"there is no directive #{directive.value}"
            raise lines[directive.lineno - 1][0].error(message)

        def on_unknown_macro_in_expr(self, name: str) -> Any:
            if name in stand_ins:
                return self.evaluator(re.sub(r"(?i)ll", "l", stand_ins[name]))
            return self.evaluator(_LIMITS[name]) if name in _LIMITS else super().on_unknown_macro_in_expr(name)

        def expand_macros(self, tokens: list[Any], expanding_from: Any = ()) -> Any:
            self.spent += len(tokens) * bool(expanding_from)
            if self.spent > MOST_TOKENS or len(expanding_from) > MOST_MACRO_DEPTH:
                limits = f"{MOST_TOKENS:,} tokens or {MOST_MACRO_DEPTH} levels"
                self.on_error(
                    "", self.linemacro or tokens[0].lineno, f"macro {expanding_from[0]} expands to more than {limits}"
                )
            return super().expand_macros(tokens, list(expanding_from))

    return Expander()


def preprocess(tokens: list[Token]) -> list[Token]:
    lines = [line for line in _lines(tokens) if not _is_ignored(line)]
    if not any(line[0].directive for line in lines):
        return [token for line in lines for token in line]
    text, starts, stand_ins = [], {}, {}
    length = 0
    for line in lines:
        for token in line:
            spelt = token.text
            if token.kind == "number" and not _WHOLE.fullmatch(spelt):
                spelt = re.sub(r"[^A-Za-z0-9]", lambda sign: f"_{ord(sign[0])}_", f"NUMBER{spelt}_")
                stand_ins[spelt] = token.text
            elif spelt == "^=":  # which pcpp would split too
                spelt = " EXCLUSIVE_OR_ASSIGN_ "
                stand_ins[spelt.strip()] = token.text
            length += token.spaced
            starts[length] = token
            text.append(" " * token.spaced + spelt)
            length += len(spelt)
        text.append("\n")
        length += 1
    expander, found = _expander(lines, stand_ins), []
    try:
        expander.parse("".join(text), "model")
        for piece in iter(expander.token, None):
            if piece.value.strip():
                line, origin = lines[piece.lineno - 1], starts.get(piece.lexpos)
                if origin is None or origin.line != line[0].line:  # it came from a macro, so point at that
                    origin = next((token for token in line if token.text in expander.macros), line[0])
                for token in tokenise(stand_ins.get(piece.value, piece.value), [origin.place]):
                    found.append(dataclasses.replace(origin, kind=token.kind, text=token.text, directive=False))
    except ModelError:
        raise
    except Exception:  # pcpp fails in many ways on a broken directive
        directive = getattr(expander, "lastdirective", None)
        raise lines[getattr(directive, "lineno", 1) - 1][0].error("this directive cannot be understood") from None
    return found
