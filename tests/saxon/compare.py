#!/usr/bin/env python3
"""Evaluates seeded random XPath 2.0 expressions with `twigwatch run` and with Saxon, in its 1.0 compatibility mode.

    compare.py BINARY [COUNT [SEED]]

Wherever Saxon gives an answer, ours must be the same. The expressions keep clear of the differences that
docs/patterns.md lists, and DIFFERENCES checks that each of those is still one.
"""

import json
import math
import random
import re
import subprocess
import sys
from typing import Any

from saxonche import PySaxonApiError, PySaxonProcessor

XML = """<r id="top"><a n="2" k="x">1</a><a n="0">2.5</a><b k="y">x y</b><!--c-->
<c><a n="7" k="x">10</a><b>Y</b><b n="-1"/><t>2031-03-04T09:30:00+02:00</t></c>
<t>2031-02-28T23:59:59.5Z</t><d>2031-03-01</d><p>P1DT2H</p><b k="">a,b,,c</b></r>"""

# A capital letter between braces stands for an expression of that kind. `$v` is bound where `for` or `some` says so.
FORMS = {
    "P": """//a ; //b ; /r/c/* ; //a/@n ; //@k ; //none ; /r/a[{I}] ; //a[{C}] ; //*[{C}]/@n ; ({P} | {P}) ; ({P} union {P})
        ; ({P} intersect {P}) ; ({P} except {P}) ; ({P})[{I}] ; ({P})[last()] ; ({P})/.. ; /r/(a | c/b) ; ({P}, {P})/.
        ; ({P})/following-sibling::*[1] ; (for $v in {P} return $v/..)/self::* ; (if ({B}) then {P} else {P})""",
    "C": """@n ; @k = {L} ; . > {I} ; @n eq '2' ; exists(@k) ; . = {Q} ; position() = (1 to {I}) ; not({C}) ; {C} or {C}
        ; (some $v in @* satisfies $v = {L}) ; (if (@n) then @n > {I} else {B}) ; tokenize(., ' ') = {L}""",
    "I": "0 ; 1 ; 2 ; 3",
    "L": """'x' ; "y" ; '' ; 'x y' ; '2' ; 'it''s' ; 'a,b' ; 'é'""",
    "N": """{I} ; 2.5 ; -1 ; 1e1 ; count({Q}) ; sum({M}) ; ({N} + {N}) ; ({N} - {P}) ; ({N} * {N}) ; ({N} div 4) ; -{N}
        ; ({N} idiv 2) ; ({N} mod 2) ; abs({N}) ; round({N}) ; floor({P}) ; number({S}) ; string-length({S}) ; +{P}
        ; (if ({B}) then {N} else {N}) ; number({Q}) ; ({I} (: a comment :) + 1) ; fn:ceiling({N})""",
    "M": """{N} ; () ; ({M}, {M}) ; ({I} to {I}) ; (for $v in {M} return $v * 2) ; //a/number() ; //a/@n ; min({M}) ; max({M})
        ; avg({M}) ; index-of({Q}, {L}) ; index-of({M}, {I}) ; reverse({M}) ; ({M})[. > {I}] ; xs:double({S}) ; xs:integer({N})
        ; xs:decimal({L}) ; ({P})/position() ; year-from-dateTime({T}) ; month-from-dateTime({T}) ; day-from-dateTime({T})
        ; hours-from-dateTime({T}) ; minutes-from-dateTime({T}) ; seconds-from-dateTime({T}) ; ({U} div xs:dayTimeDuration('PT1H'))""",
    "S": """{L} ; {L} ; string({P}) ; string({B}) ; string({I}) ; ({S} || {S}) ; ({P} || {I}) ; string-join({W}, {L}) ; string-join({P})
        ; replace({S}, {R}, '[$0]') ; replace({S}, '(.)(y)?', '$2\\$$1') ; upper-case({S}) ; substring({S}, {N}) ; name({P})
        ; normalize-space({W}) ; translate({S}, 'xy', 'Y') ; string({T}) ; string({U}) ; (if ({B}) then {S} else {S})""",
    "R": """'x' ; ',' ; '\\s+' ; '[a-z]' ; 'x|y' ; '^.'""",
    "W": """{S} ; ({W}, {W}) ; tokenize({S}, {R}) ; tokenize({S}) ; tokenize({S}, 'Y', 'i') ; ({P})/name() ; xs:string({S})
        ; reverse({P})/string() ; (for $v in {P}, $w in (1, 2) return concat($v, $w)) ; max({W}) ; distinct-values({W})""",
    "Q": """{P} ; {M} ; {W} ; ({Q}, {Q}) ; subsequence({Q}, {N}) ; subsequence({Q}, {I}, {N}) ; reverse({Q}) ; ({Q})[{I}]
        ; ({Q})[last()] ; distinct-values({P}) ; distinct-values({M}) ; (if ({B}) then {Q} else ())""",
    "T": """xs:dateTime(//c/t) ; xs:dateTime(/r/t) ; xs:dateTime('2031-03-04T07:30:00Z') ; xs:dateTime('2032-02-29T24:00:00')
        ; xs:dateTime({D}) ; ({T} + {U}) ; ({T} - {U}) ; max(({T}, {T})) ; xs:dateTime(//none)""",
    "D": "xs:date(//d) ; xs:date('2031-03-04-05:00') ; xs:date({T}) ; ({D} + {U})",
    "U": """xs:dayTimeDuration(//p) ; xs:dayTimeDuration('-PT90M') ; xs:dayTimeDuration('PT0.25S') ; ({T} - {T}) ; ({D} - {D})
        ; ({U} + {U}) ; ({U} - {U}) ; ({U} * {I}) ; ({U} div 2) ; sum(({U}, {U})) ; avg(({U}, {U})) ; min(({U}, {U}))""",
    "B": """true() ; false() ; ({Q} = {Q}) ; ({Q} != {Q}) ; ({Q} < {M}) ; ({M} >= {P}) ; ({P} = {B}) ; ({S} eq {S}) ; ({S} lt {S})
        ; exists({Q}) ; empty({Q}) ; not({Q}) ; boolean({M} ge {M}) ; boolean({N} ne {N}) ; boolean({T} le {T}) ; ({T} = {T})
        ; boolean({D} gt {D}) ; boolean({U} lt {U}) ; ({U} != {U}) ; ({B} and {B}) ; matches({S}, {R}) ; contains({W}, {L})
        ; (some $v in {Q} satisfies $v = {Q}) ; (every $v in {M}, $w in {M} satisfies $v <= $w) ; boolean(xs:boolean({N}))""",
    "E": "{Q} ; {Q} ; {B} ; {B} ; {N} ; {S} ; {T} ; {U} ; {D} ; ({P} eq {L}) ; ({P} gt {L}) ; xs:boolean({I})",
}

# One example of each difference in docs/patterns.md: the expression, Saxon's answer and ours.
DIFFERENCES = [
    ("xs:date('2031-01-01') < xs:date('2031-01-02')", "false", "true"),
    ("string(1 div 0)", "INF", "Infinity"),
    ("string(1e21)", "1.0E21", "1000000000000000000000"),
    ("string(-0e0)", "-0", "0"),
    ("number('INF') > 0", "true", "false"),
    ("'2' > true()", "false", "true"),
    ("string(sum((0.1e0, 0.2e0, 0.3e0)))", "0.6000000000000001", "0.6"),
    ("string(xs:integer('9007199254740993'))", "9007199254740993", "9007199254740992"),
    ("string(xs:dateTime('2031-01-01T00:00:00.1234567'))", "2031-01-01T00:00:00.1234567", "2031-01-01T00:00:00.123456"),
    ("count(a)", "0", "3"),
    ("matches('_', '\\w')", "false", "true"),
]


def drawn(rng: random.Random, kind: str, depth: int) -> str:
    forms = [form.strip() for form in FORMS[kind].split(";")]
    # Near the bottom, only the forms that are sure to end.
    simplest = [form for form in forms if not re.search(r"\{[^IL]\}", form)] or forms[:1]
    form = rng.choice(forms if depth > 0 else simplest)
    return re.sub(r"\{([A-Z])\}", lambda found: drawn(rng, found[1], depth - 1), form)


def as_strings(expression: str) -> str:
    return f"for $item in ({expression}) return string($item)"


def our_answers(binary: str, expressions: list[str]) -> list[dict[str, Any]]:
    commands = [{"op": "put", "doc": "d", "xml": XML}]
    commands += [{"op": "query", "doc": "d", "pattern": as_strings(expression)} for expression in expressions]
    lines = "".join(json.dumps(command) + "\n" for command in commands)
    done = subprocess.run([binary, "run"], input=lines, capture_output=True, encoding="utf-8", check=False, timeout=600)
    replies = [json.loads(line) for line in done.stdout.split("\n") if line]
    assert len(replies) == len(commands), done.stderr
    return replies[1:]


def is_same(ours: str, theirs: str) -> bool:
    """Numbers may be spelt differently, and differ in the last digit of a sum."""
    try:
        return ours == theirs or math.isclose(float(ours), float(theirs), rel_tol=1e-14) and "." in ours + theirs or (
            float(ours) == float(theirs)
        )
    except ValueError:
        return False


def main() -> int:
    binary, *numbers = sys.argv[1:]
    count, seed = [*map(int, numbers), *[5000, 1][len(numbers) :]]
    saxon = PySaxonProcessor(license=False)
    xpath = saxon.new_xpath_processor()
    xpath.set_backwards_compatible(True)
    xpath.declare_namespace("fn", "http://www.w3.org/2005/xpath-functions")
    xpath.set_context(xdm_item=saxon.parse_xml(xml_text=XML))

    def their_answer(expression: str) -> list[str] | None:
        try:
            return [item.string_value for item in xpath.evaluate(as_strings(expression)) or []]
        except PySaxonApiError:
            return None

    rng, faults, answered = random.Random(seed), [], 0
    expressions = [drawn(rng, "E", rng.randrange(2, 6)) for _ in range(count)]
    for expression, reply in zip(expressions, our_answers(binary, expressions), strict=True):
        theirs, ours = their_answer(expression), reply.get("values", reply.get("nodes"))
        answered += theirs is not None
        if theirs is not None and (ours is None or len(ours) != len(theirs) or not all(map(is_same, ours, theirs))):
            faults.append(f"{expression}: Saxon {theirs}, twigwatch {reply.get('error', ours)}")
    known = our_answers(binary, [expression for expression, *_ in DIFFERENCES])
    for (expression, theirs_listed, ours_listed), reply in zip(DIFFERENCES, known, strict=True):
        if (answers := (their_answer(expression), reply.get("values"))) != ([theirs_listed], [ours_listed]):
            faults.append(f"{expression}: the difference is not as listed: {answers}")
    print(*sorted(faults, key=len)[:20], sep="\n")
    print(f"Saxon answers {answered} of {count} expressions; {len(faults)} answers differ")
    return 1 if faults or answered < count // 2 else 0


if __name__ == "__main__":
    sys.exit(main())
