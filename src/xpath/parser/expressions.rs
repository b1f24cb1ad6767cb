//! Operators, conditions and loops.

use super::Parser;
use crate::error::Result;
use crate::tree::parse_number;
use crate::xml::leading_ncname as ncname;
use crate::xpath::ast::{Expr, Number, Operation, Path, Start};
use crate::xpath::operators::{Arithmetic, Comparison};
use crate::xpath::signature::Function;
use crate::xpath::time::{Instant, Time};
use crate::xpath::types::ItemType;

#[derive(Clone, Copy)]
enum Operator {
    Or,
    And,
    Compare(Comparison),
    CompareValues(Comparison),
    Concatenate,
    To,
    Calculate(Arithmetic),
}

/// Each with what to write instead.
const UNSUPPORTED: [(&str, &str); 10] = [
    ("{", "there are no maps or arrays"),
    ("<<", "use the following axis"),
    (">>", "use the preceding axis"),
    ("=>", "for a comparison write `>=`, and for a call `f(a)`"),
    ("!", "write `a/f(.)`, or `for $x in a return f($x)`"),
    ("is", "write `a intersect b`"),
    ("instance of", "there are no schemas"),
    ("treat as", "there are no schemas"),
    ("cast as", "write `xs:integer(a)`"),
    ("castable as", "write `exists(xs:integer(a))`"),
];

impl Parser<'_> {
    /// With its commas.
    pub(super) fn expression(&mut self) -> Result<Expr> {
        let first = self.single()?;
        if !self.bytes().starts_with(b",") {
            return Ok(first);
        }
        let mut items = vec![first];
        while self.eat(",") {
            items.push(self.single()?);
        }
        Ok(Expr::apply(Operation::Sequence, items))
    }

    pub(super) fn single(&mut self) -> Result<Expr> {
        let depth = self.depth;
        self.deepen()?;
        // Every edit parses its target, so a name is looked at twice only if it can be a keyword.
        let ahead = if matches!(self.bytes(), [b'e' | b'f' | b'i' | b'l' | b's', ..]) {
            self.peek_name()
        } else {
            ("", &[][..])
        };
        let expr = match ahead {
            ("if", [b'(', ..]) => self.conditional(),
            (word @ ("for" | "some" | "every"), [b'$', ..]) => {
                self.advance(word.len());
                self.binding(word)
            }
            ("let", [b'$', ..]) => Err(self.unsupported("`let`", "use `variables`, or `for`")),
            _ => self.binary(0),
        };
        self.depth = depth;
        expr
    }

    fn conditional(&mut self) -> Result<Expr> {
        self.advance("if".len());
        self.expect("(")?;
        let condition = self.expression()?;
        self.expect(")")?;
        let then = self.expect_word("then").and_then(|()| self.single())?;
        let otherwise = self.expect_word("else").and_then(|()| self.single())?;
        Ok(Expr::apply(Operation::If, vec![condition, then, otherwise]))
    }

    /// From a `$` of `for`, `some` or `every` to the end. Several variables are loops within each other.
    fn binding(&mut self, word: &str) -> Result<Expr> {
        let name = self.variable_name()?;
        let items = self.expect_word("in").and_then(|()| self.single())?;
        let variable = self.variables.len();
        self.variables.push((name, items.result_type().item().single()));
        let body = if self.eat(",") {
            self.deepen().and_then(|()| self.binding(word))
        } else {
            self.expect_word(if word == "for" { "return" } else { "satisfies" }).and_then(|()| self.single())
        }?;
        self.variables.pop();
        Ok(match word {
            "for" => Expr::apply(Operation::For(variable), vec![items, body]),
            "some" => Expr::apply(Operation::Some(variable), vec![items, body]),
            _ => Expr::not(Expr::apply(Operation::Some(variable), vec![items, Expr::not(body)])),
        })
    }

    /// The operator ahead, its length and how tightly it binds.
    #[inline]
    fn operator(&self) -> Result<Option<(Operator, usize, u8)>> {
        use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
        use Operator::{And, Calculate, Compare, CompareValues, Concatenate, Or, To};
        Ok(Some(match self.bytes() {
            [] | [b']' | b')' | b',', ..] => return Ok(None),
            [b'<', b'<', ..] | [b'>' | b'=', b'>', ..] => return self.refuse_unsupported_operator(),
            [b'=', ..] => (Compare(Equal), 1, 2),
            [b'!', b'=', ..] => (Compare(NotEqual), 2, 2),
            [b'<', b'=', ..] => (Compare(LessOrEqual), 2, 3),
            [b'>', b'=', ..] => (Compare(GreaterOrEqual), 2, 3),
            [b'<', ..] => (Compare(Less), 1, 3),
            [b'>', ..] => (Compare(Greater), 1, 3),
            [b'|', b'|', ..] => (Concatenate, 2, 4),
            [b'+', ..] => (Calculate(Arithmetic::Add), 1, 6),
            [b'-', ..] => (Calculate(Arithmetic::Subtract), 1, 6),
            [b'*', ..] => (Calculate(Arithmetic::Multiply), 1, 7),
            _ => match ncname(self.rest()) {
                "or" => (Or, 2, 0),
                "and" => (And, 3, 1),
                "eq" => (CompareValues(Equal), 2, 2),
                "ne" => (CompareValues(NotEqual), 2, 2),
                "lt" => (CompareValues(Less), 2, 3),
                "le" => (CompareValues(LessOrEqual), 2, 3),
                "gt" => (CompareValues(Greater), 2, 3),
                "ge" => (CompareValues(GreaterOrEqual), 2, 3),
                "to" => (To, 2, 5),
                "div" => (Calculate(Arithmetic::Divide), 3, 7),
                "idiv" => (Calculate(Arithmetic::DivideWhole), 4, 7),
                "mod" => (Calculate(Arithmetic::Modulo), 3, 7),
                _ => return self.refuse_unsupported_operator(),
            },
        }))
    }

    fn refuse_unsupported_operator<T>(&self) -> Result<Option<T>> {
        let is_ahead = |operator: &str| match ncname(operator) {
            "" => self.rest().starts_with(operator),
            word => ncname(self.rest()) == word,
        };
        match UNSUPPORTED.iter().find(|(operator, _)| is_ahead(operator)) {
            Some((operator, mend)) => Err(self.unsupported(&format!("`{operator}`"), mend)),
            None => Ok(None),
        }
    }

    fn binary(&mut self, binding_min: u8) -> Result<Expr> {
        let (depth, left_start) = (self.depth, self.offset);
        let mut left = self.unary()?;
        while let Some((operator, length, binding)) = self.operator()?.filter(|&(.., binding)| binding >= binding_min) {
            self.advance(length);
            if let (Operator::Or, Expr::Or(operands))
            | (Operator::And, Expr::And(operands))
            | (Operator::Concatenate, Expr::Call(Function::Concat, operands)) = (operator, &mut left)
            {
                operands.push(self.binary(binding + 1)?);
                continue;
            }
            self.deepen()?;
            let right_start = self.offset;
            let mut pair = [left, self.binary(binding + 1)?];
            if let Operator::Compare(comparison) | Operator::CompareValues(comparison) = operator {
                read_as_times(&mut pair);
                self.review_comparison(comparison, &pair, [left_start, right_start]);
            } else if matches!(operator, Operator::Calculate(_)) {
                self.accept_absolute_paths(&pair, [left_start, right_start]);
            }
            left = match operator {
                Operator::Or => Expr::Or(pair.into()),
                Operator::And => Expr::And(pair.into()),
                Operator::Compare(comparison) if comparison.is_equality() => Expr::Compare(comparison, pair.into()),
                Operator::Compare(comparison) => Expr::Compare(comparison, pair.map(as_date).into()),
                Operator::CompareValues(comparison) => Expr::apply(Operation::CompareValues(comparison), pair.into()),
                Operator::Concatenate => Expr::Call(Function::Concat, pair.into()),
                Operator::To => Expr::apply(Operation::Range, pair.into()),
                Operator::Calculate(arithmetic) if pair.iter().any(|side| side.result_type().may_have_times()) => {
                    Expr::apply(Operation::CalculateTimes(arithmetic), pair.into())
                }
                Operator::Calculate(arithmetic) => Expr::Calculate(arithmetic, pair.into()),
            };
        }
        self.depth = depth;
        Ok(left)
    }

    /// Warns of a word that lacks its quotes, and takes back the warning about an absolute path that is part of a join.
    fn review_comparison(&mut self, comparison: Comparison, pair: &[Expr; 2], starts: [usize; 2]) {
        if pair.iter().any(|side| side.as_constants().is_some()) {
            return;
        }
        self.accept_absolute_paths(pair, starts);
        let word = self.text_from(starts[1]);
        if comparison.is_equality() && ncname(word) == word && pair[0].result_type().item().is_textual() {
            self.warn(starts[1], || {
                format!("`{word}` is the name of an element here; for the text write `\"{word}\"`, and for the element `./{word}`")
            });
        }
    }

    /// Takes back the warnings about operands that are absolute paths, where they are surely meant.
    pub(super) fn accept_absolute_paths<const N: usize>(&mut self, operands: &[Expr; N], starts: [usize; N]) {
        let is_absolute = |index: usize| matches!(operands[index], Expr::Path(Path { start: Start::Root, .. }));
        self.warnings.retain(|&(offset, _)| !(0..N).any(|index| offset == starts[index] && is_absolute(index)));
    }

    fn unary(&mut self) -> Result<Expr> {
        let sign = match self.bytes() {
            [sign @ (b'-' | b'+'), ..] => *sign,
            _ => return self.union(),
        };
        self.advance(1);
        self.deepen()?;
        Ok(match (sign, self.unary()?) {
            (b'-', Expr::Number(Number(number))) => Expr::number(-number),
            (b'-', operand) => Expr::Negate(Box::new(operand)),
            (_, number @ Expr::Number(_)) => number,
            (_, operand) => Expr::Call(Function::Number, vec![operand]),
        })
    }

    fn eat_union(&mut self) -> bool {
        match self.bytes() {
            [b'|', b'|', ..] => false,
            [b'|', ..] => self.eat("|"),
            [b'u', ..] => self.eat_word("union"),
            _ => false,
        }
    }

    fn union(&mut self) -> Result<Expr> {
        let (start, first) = (self.offset, self.intersection()?);
        if !self.eat_union() {
            return Ok(first);
        }
        let mut operands = vec![self.as_nodes(first, start, "|")?];
        loop {
            let (start, operand) = (self.offset, self.intersection()?);
            operands.push(self.as_nodes(operand, start, "|")?);
            if !self.eat_union() {
                return Ok(Expr::Union(operands));
            }
        }
    }

    fn intersection(&mut self) -> Result<Expr> {
        let (depth, start) = (self.depth, self.offset);
        let mut left = self.path()?;
        while let [b'i' | b'e', ..] = self.bytes()
            && let word @ ("intersect" | "except") = ncname(self.rest())
        {
            self.advance(word.len());
            self.deepen()?;
            let (right_start, right) = (self.offset, self.path()?);
            let operands = vec![self.as_nodes(left, start, word)?, self.as_nodes(right, right_start, word)?];
            left = Expr::apply(if word == "except" { Operation::Except } else { Operation::Intersect }, operands);
        }
        self.depth = depth;
        Ok(left)
    }

    fn as_nodes(&self, operand: Expr, start: usize, operator: &str) -> Result<Expr> {
        if !operand.result_type().has_only_nodes() {
            return Err(self.fault(start, format!("`{operator}` joins paths; for conditions, write `or` or `and`")));
        }
        Ok(operand.in_order())
    }
}

/// Beside a date or a duration, a literal that is one stands for it.
fn read_as_times(pair: &mut [Expr; 2]) {
    for side in 0..2 {
        if let (Expr::Literal(text), ItemType::Time) = (&pair[side], pair[1 - side].result_type().item())
            && let Some(time) = Instant::parse(text).map(Time::Instant).or_else(|| Time::parse_duration(text))
        {
            pair[side] = Expr::Time(time);
        }
    }
}

/// Beside `<` or `>`, a literal that is a date and no number stands for that instant.
fn as_date(side: Expr) -> Expr {
    match &side {
        Expr::Literal(text) if parse_number(text).is_nan() => {
            Instant::parse(text).map_or(side, |instant| Expr::Time(Time::Instant(instant)))
        }
        _ => side,
    }
}
