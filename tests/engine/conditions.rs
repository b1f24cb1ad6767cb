//! Random conditions in which computed values, axes, joins and XPath 2.0's forms are mixed.
//!
//! They are drawn from forms in which `A` and `B` stand for names, `P` for a path, `C` for a condition, `N` for a
//! number that is computed, `T` for a string that is computed, and `?` for a comparison with a constant.

use super::random::Random;

const PATHS: &str = "A | A | A | . | @k | @n | A/B | A/@n | .//A | A/text() | (A | @k) | A[C] | A[C]/B | .//A[C]/@n | A[1] \
    | A[last()] | A[C][1] | A[last()][C] | .. | ../@k | ../A | parent::A/@n | ancestor::A/@k | ancestor::*[1]/B | ../../A \
    | following-sibling::A | following-sibling::A[1] | preceding-sibling::*[1]/@n | preceding-sibling::A[2][C] | self::A \
    | A/(B | @n) | (A, B) | A/.. | descendant-or-self::A | (A except B[C]) | /*/@k | //A[C]/@n | following::A[1]";

const NUMBERS: &str = "number(P) | sum(P) | count(P) | count(P) | string-length(T) | max(P) | min(P) | avg(P) | abs(N - 2) \
    | (N) * 2 | (P) div 2 | (N) + (N) | round((N) div 3) | floor(-(N)) | (N) mod 2 | (N) idiv 2 | xs:integer(P) | sum(A[C]/@n) \
    | (if (C) then N else 1) | count(tokenize(T)[. = 'x']) | sum(for $v in P return $v * 2) | count(distinct-values(P))";

const TEXTS: &str = "string(P) | P | P | lower-case(P) | normalize-space(P) | translate(P, \"xy\", \"yx\") | concat(P, \"\") \
    | substring-before(P, \" \") | local-name() | name(P) | string-join(P, \" \") | replace(P, \"[0-9]\", \"x\")";

const TESTS: &str = "P? | P? | P? | N? | N? | T? | P | P = ('x', 'y') | P = (1, 2) | P > 1 and P < 10 | A[. > 1 and . <= 10] \
    | contains(T, 'x') | starts-with(T, 'x') | ends-with(T, 'y') | matches(T, 'x') | matches(T, 'X', \"i\") | contains('x y', T) \
    | P eq 'x' | P ge 'x' and P le 'y' | T gt 'x' | starts-with('x y', T) | P gt 2 | P lt 'y' | P = P | P > (N) * 2 | tokenize(T, \" \") = 'x' | exists(P) | empty(P) | count(P) > 0 \
    | P = //A/@k | @k = //A[C]/@n | A = /*/B[C] | //A[C] | xs:dateTime(P) > '2031-03-04' | @k = 'x' or @k = 'y' \
    | some $s in P satisfies $s? | every $e in P satisfies $e/@n? | some $t in tokenize(T) satisfies contains($t, 'x') \
    | some $w in ('x', 'y') satisfies contains(., $w) | A/string-length()? | number(@n)? | string(@k)? | name() = 'a' \
    | following-sibling::A | not(preceding-sibling::A) | max(P) > 2 | min(P) <= 2 | contains(string(A), 'x') | lang(\"en\") or P? | xs:dateTime(P) - xs:date(\"2031-03-04\") > xs:dayTimeDuration(\"PT1H\")";

const CONNECTIVES: &str = "C and C | (N) and (C) | count(A) and B[C] | (C) and (C) | (C) or (C) | not(C) | (C) and not(C) | if (C) then (C) else (C) | (C) = true() | if (C) then A[C] else P?";

const SELECTIONS: &str = "//A[C] | //A[C] | //*[A[C]] | //*[count(*) and A[C]] | //A[B][.//*[C]] | /*//*[A/B[C]] | //A[C][C] | //A[C]/B[C] | /*/A[C]//B | //A[C]/@n | //@k[. ?] | //text()[. ?] \
    | //A[C]/.. | //A[C]/../B[C] | //A[C]/../../B | /*//A[C]/parent::B | //A[C]/ancestor::B[C] | //A/@k[. ?]/../B \
    | //A[preceding-sibling::B/@k?] | /*/A[B][following-sibling::*[C]] | //A[C]/ancestor::*[1] | //A[../@k?][C] | //A[ancestor::B[C]] | /*/A/B[parent::A[C]] | //A[../B?]/B | //A[C]/self::B \
    | //A[C]/following-sibling::B[1] | //A[C]/preceding-sibling::*[2][C] | //A[C]/following-sibling::B[C] | //A[1][C] \
    | //A[C][1] | //A[C][last()]/B | /*/A[position() < 3][C] | /*/b[position() = 12][C] | //A[last() - 1][C] | (//A)[C]/B \
    | (//A[C] ¦ //B[C]) | //A[C] except //*[C] | //A[C] intersect //B/* | //A[C]/(B ¦ @k) | (//A[C], //B)/B | //A[C]//. \
    | //*[local-name() = \"a\"][C] | //*[self::A][C]/*[name() = \"b\"] | //A[C]/ancestor-or-self::B | //A[C]/descendant::B[2]";

const TOTALS: &str = "count(S)? | count(S)? | sum(S)? | sum(S)? | sum(//A[C]/@n)? | avg(S)? | max(S)? | min(S)? | S? \
    | sum(//A[C]/string-length())? | count(S) > count(S) | sum(S) div count(S)? | max(S) - min(S) > 2 | not(S) and S \
    | contains(S, 'x') | (S) or sum(S)? | if (S) then S else count(S)? | every $e in S satisfies $e?";

impl Random {
    pub fn condition(&mut self, depth: usize) -> String {
        let forms = if depth > 0 && self.one_in(3) { CONNECTIVES } else { TESTS };
        format!("boolean({})", self.drawn(forms, depth)).replacen("boolean", self.pick(&["", "", "", "boolean"]), 1)
    }

    /// It selects nodes of the whole document.
    pub fn selection(&mut self) -> String {
        self.drawn(SELECTIONS, 2)
    }

    /// A condition on the whole document.
    pub fn total(&mut self) -> String {
        self.drawn(TOTALS, 1)
    }

    fn drawn(&mut self, forms: &str, depth: usize) -> String {
        let forms = forms.replace("(A | ", "(A ¦ ").replace("(B | ", "(B ¦ ");
        let is_allowed = |form: &&str| depth > 0 || !form.contains('C');
        let form = self.pick(&forms.split(" | ").map(str::trim).filter(is_allowed).collect::<Vec<_>>());
        let (below, mut is_quoted) = (depth.saturating_sub(1), false);
        let mut previous = ' ';
        let mut fill = |c: char| {
            is_quoted ^= matches!(c, '"' | '\'');
            let is_in_word = std::mem::replace(&mut previous, c).is_ascii_lowercase();
            match c {
                '?' => self.comparison(),
                '¦' => "|".into(),
                _ if is_quoted || is_in_word => c.into(),
                'A' | 'B' => self.name(),
                'P' => self.drawn(PATHS, below),
                'C' => self.condition(below),
                'S' => format!("({})", self.drawn(SELECTIONS, 1)),
                'N' => self.drawn(NUMBERS, below),
                'T' => self.drawn(TEXTS, below),
                _ => c.into(),
            }
        };
        form.chars().map(&mut fill).collect()
    }
}
