"""Render a model file with Mako, remembering the file and line that each line of C came from."""

import re
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mako import exceptions, lexer, lookup, parsetree, template

from gpusmc.errors import ModelError
from gpusmc.language.registry import locate
from gpusmc.language.tokens import STRING, Place

LARGEST_FILE = 2**22
_MARK = re.compile(r"\x00(\d+):(\d+)\x00")
_INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*"([^"\n]+)"', re.MULTILINE)
# Mako's own syntax and C's strings may hold what looks like a comment, so they are matched too.
_COMMENT = re.compile(
    rf"^[ \t]*(?:%(?!%)|##)(?:\\\n|[^\n])*|<%doc>.*?</%doc>|<%[\s!].*?%>|<%(?:\"[^\"]*\"|[^>\"])*>"
    rf"|\$\{{(?:\{{[^{{}}]*\}}|[^{{}}])*\}}|{STRING}"
    r"|(?P<comment>//(?:\\\n|[^\n])*|/\*.*?\*/)",
    re.MULTILINE | re.DOTALL,
)
_HIDDEN = re.compile(r"\x01(\d+)\x01")


def _read(path: Path) -> str:
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise ModelError(f"{path} is larger than 4 MiB; pass large arrays as tables")
        content = path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    # Bytes that are not UTF-8 can only be valid inside comments, which are dropped.
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if "\x00" in text or "\x01" in text:
        raise ModelError(f"{path} is not a text file")
    return re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")


class _Files(lookup.TemplateCollection):
    """Finds includes beside the including file or in the registry, and marks their lines."""

    def __init__(self) -> None:
        self.paths: list[Path] = []
        # Mako keeps one table of templates for the process, by name.
        self.prefix = f"model_{uuid.uuid4().hex}_"
        self.templates: dict[str, template.Template] = {}
        self.comments: list[str] = []

    def _hide(self, match: re.Match[str]) -> str:
        """Keep a comment from Mako, line by line."""
        if not match["comment"]:
            return match[0]
        text = match[0].replace("\\\n", "\n//") if match[0].startswith("//") else match[0]
        self.comments += (lines := text.split("\n"))
        return "\n".join(f"\x01{len(self.comments) - back}\x01" for back in range(len(lines), 0, -1))

    def number(self, uri: str) -> int:
        return int(uri.removeprefix(self.prefix))

    def adjust_uri(self, uri: str, relativeto: str | None) -> str:
        path = locate(uri, self.paths[self.number(relativeto)].parent if relativeto else Path())
        known = [known.resolve() for known in self.paths]
        if path.resolve() in known:
            return f"{self.prefix}{known.index(path.resolve())}"
        self.paths.append(path)
        return f"{self.prefix}{len(self.paths) - 1}"

    def get_template(self, uri: str, relativeto: str | None = None) -> template.Template:
        file = self.number(uri)

        class MarkingLexer(lexer.Lexer):
            def append_node(self, nodecls: Any, *args: Any, **kwargs: Any) -> None:
                if nodecls is parsetree.Text:
                    lines = enumerate(args[0].split("\n"), self.matched_lineno)
                    args = ("\n".join(f"\x00{file}:{number}\x00{line}" if line else "" for number, line in lines),)
                super().append_node(nodecls, *args, **kwargs)

        if uri not in self.templates:
            path = self.paths[file]
            text = _INCLUDE.sub(r'<%include file="\1"/>', _COMMENT.sub(self._hide, _read(path)))
            self.templates[uri] = template.Template(
                text, filename=str(path), uri=uri, lookup=self, lexer_cls=MarkingLexer
            )
        return self.templates[uri]


def _explain(error: Exception, files: _Files) -> ModelError:
    if isinstance(error, exceptions.CompileException | exceptions.SyntaxException):
        reason = str(error).split(" in file '")[0]
        return ModelError(f"{error.filename}:{error.lineno}: {reason}")
    frames = [record for record in exceptions.RichTraceback().records if record[4] is not None]
    where = f"{frames[-1][4]}:{frames[-1][5]}" if frames else str(files.paths[0])
    if isinstance(error, RecursionError):
        return ModelError(f"{where}: the file includes itself")
    if frames and "Undefined" in str(error):
        line = _HIDDEN.sub("", str(frames[-1][6])).strip()
        return ModelError(f"{where}: a template variable is not set in `{line}`; pass it as Model(path, name=value)")
    return ModelError(f"{where}: {error if isinstance(error, ModelError) else f'{type(error).__name__}: {error}'}")


def render(path: Path, variables: Mapping[str, Any]) -> tuple[str, list[Place], set[str]]:
    """Return the C text, the origin of each of its lines, and the variables that the templates mention."""
    files = _Files()
    main = files.adjust_uri(str(path), None)
    try:
        marked = files.get_template(main).render_unicode(**variables)
    except Exception as error:  # a template runs the user's own Python
        raise _explain(error, files) from None
    marked = _HIDDEN.sub(lambda match: files.comments[int(match[1])], marked)
    places, place = [], Place(str(path), 1)
    for line in marked.split("\n"):
        if mark := _MARK.search(line):
            place = Place(str(files.paths[int(mark[1])]), int(mark[2]))
        places.append(place._replace(text=_MARK.sub("", line)))
    # Mako's compiled code reads each variable as context.get("name").
    mentioned = {
        name
        for used in files.templates.values()
        for name in re.findall(r"""context(?:\.get\(|\[)['"](\w+)""", used.code)
    }
    mentioned |= {
        name
        for text in files.comments
        for inside in re.findall(r"\$\{(.*?)\}", text)
        for name in re.findall(r"\w+", inside)
    }
    return _MARK.sub("", marked), places, mentioned
