//! Literals, variables, calls and parentheses.

use std::borrow::Cow;

use super::steps::node_type;
use super::{Focus, Parser};
use crate::error::{Code, Error, Result, quoted};
use crate::xpath::ast::{Expr, Operation};
use crate::xpath::dialect::{EXSLT_REGEX_URI, FUNCTIONS_URI, SCHEMA_URI, Timing, Variable};
use crate::xpath::signature::Function;
use crate::xpath::time::Instant;

impl<'a> Parser<'a> {
    /// `None` if a step is ahead.
    pub(super) fn primary(&mut self) -> Result<Option<Expr>> {
        Ok(Some(match self.bytes() {
            [b'@', ..] => return Ok(None),
            [b'"' | b'\'', ..] => {
                let (start, text) = (self.offset, self.literal()?);
                if text.strip_prefix('$').is_some_and(|name| self.dialect.variables.contains_key(name)) {
                    self.warn(start, || format!("in quotes, `{text}` is that text; for the variable, leave them out"));
                }
                Expr::Literal(text.into())
            }
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => Expr::number(self.number()?),
            [b'$', ..] => self.variable()?,
            [b'(', b':', ..] => return Err(self.expected("a value")),
            [b'(', ..] => {
                self.advance(1);
                let is_empty = self.bytes().starts_with(b")");
                let start = self.offset;
                let inner = [if is_empty { Expr::apply(Operation::Sequence, Vec::new()) } else { self.expression()? }];
                self.accept_absolute_paths(&inner, [start]);
                self.expect(")")?;
                let [inner] = inner;
                inner
            }
            _ => match self.peek_name() {
                (name, [b'(', ..]) if !name.is_empty() && node_type(name).is_none() => self.call(name)?,
                _ => {
                    let Focus::Item(variable) = self.focus else { return Ok(None) };
                    if self.rest().starts_with("..") || !self.eat(".") {
                        return Err(self.fault(self.offset, "here `.` is a value, so no path starts from it"));
                    }
                    self.bound(variable)
                }
            },
        }))
    }

    fn bound(&self, variable: usize) -> Expr {
        Expr::Variable(variable, self.variables[variable].1)
    }

    /// After the `$`.
    pub(super) fn variable_name(&mut self) -> Result<&'a str> {
        self.expect("$")?;
        let (name, _) = self.peek_name();
        if name.is_empty() {
            return Err(self.expected("the name of a variable"));
        }
        self.advance(name.len());
        Ok(name)
    }

    fn variable(&mut self) -> Result<Expr> {
        let (start, name) = (self.offset, self.variable_name()?);
        if let Some(variable) = self.variables.iter().rposition(|(bound, _)| *bound == name) {
            return Ok(self.bound(variable));
        }
        let Some(value) = self.dialect.variables.get(name) else {
            return Err(self.fault(start, format!("the variable {} has no value; add it to `variables`", quoted(name))));
        };
        self.bytes_left = self.bytes_left.checked_sub(value.bytes()).ok_or_else(|| {
            let bytes_max = self.limits.pattern_bytes_max;
            let message =
                format!("with its variables, the pattern is longer than {bytes_max} bytes (pattern_bytes_max)");
            Error::new(Code::TooLarge, message).at(self.text, start)
        })?;
        Ok(constant(value))
    }

    fn call(&mut self, name: &str) -> Result<Expr> {
        let is_today = matches!(name, "current-date" | "fn:current-date");
        let function = if is_today { Function::Now } else { self.function(name)? };
        let (text, start) = (self.text, self.offset);
        self.advance(name.len());
        self.expect("(")?;
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            let argument_start = self.offset;
            arguments.push(self.single()?);
            // `price > avg(//price)` means what it says.
            self.warnings.retain(|&(offset, _)| !function.is_aggregate() || offset != argument_start);
        }
        if let (Focus::Item(variable), true) = (self.focus, arguments.is_empty() && function.defaults_to_context()) {
            arguments.push(self.bound(variable));
        }
        // EXSLT's flag `g` means nothing to a test.
        if let (true, Some(Expr::Literal(flags))) = (name.ends_with(":test"), arguments.get_mut(2)) {
            flags.retain(|flag| flag != 'g');
        }
        let call = function.call(arguments).map_err(|error| error.at(text, start))?;
        if function.reads_clock() {
            let time = match self.dialect.timing {
                Timing::Live => call,
                Timing::At(clock) => clock.constant(function),
                Timing::Refused => return Err(self.fault(start, format!("`{name}()` cannot be used here"))),
            };
            return if is_today { Function::AsDate.call(vec![time]) } else { Ok(time) };
        }
        if let Expr::Matches(_, regex) | Expr::Apply(Operation::Tokenize(regex) | Operation::Replace(regex), ..) = &call
        {
            self.regex_bytes_left = self.regex_bytes_left.checked_sub(regex.bytes()).ok_or_else(|| {
                let message = "the pattern's regular expressions take too much memory together (pattern_bytes_max)";
                Error::new(Code::TooLarge, message).at(text, start)
            })?;
        }
        Ok(call)
    }

    fn function(&self, name: &str) -> Result<Function> {
        let function = match name.split_once(':') {
            None if matches!(name, "element" | "attribute" | "document-node" | "item") => {
                return Err(self.unsupported(&format!("the test `{name}()`"), "write `*`, `@*` or a name"));
            }
            None if name == "if" => return Err(self.fault(self.offset, "here `if` needs parentheses around all of it")),
            None if name == "now" => return Err(self.unsupported("`now()`", "write `current-dateTime()`")),
            None if name == "current-time" => {
                return Err(self.unsupported("`current-time()`", "write `hours-from-dateTime(current-dateTime())`"));
            }
            None => Function::named(name),
            Some((prefix, local)) => match self.uri_of(prefix)? {
                FUNCTIONS_URI => Function::named(local),
                SCHEMA_URI => Function::named(&format!("xs:{local}")),
                EXSLT_REGEX_URI if local == "test" => Some(Function::Matches),
                _ => None,
            },
        };
        function.ok_or_else(|| self.fault(self.offset, format!("there is no function {}", quoted(name))))
    }

    /// Inside it, its own quote is written twice.
    pub(super) fn literal(&mut self) -> Result<Cow<'a, str>> {
        let (quote, inside) = self.rest().split_at(1);
        let (mut length, mut has_quotes) = (0, false);
        loop {
            let found = memchr::memchr(quote.as_bytes()[0], &inside.as_bytes()[length..]);
            length += found.ok_or_else(|| self.fault(self.offset, "this quote is never closed"))?;
            if !inside[length + 1..].starts_with(quote) {
                break;
            }
            (length, has_quotes) = (length + 2, true);
        }
        self.advance(length + 2);
        let text = &inside[..length];
        Ok(if has_quotes { text.replace(&quote.repeat(2), quote).into() } else { text.into() })
    }

    fn number(&mut self) -> Result<f64> {
        let bytes = self.bytes();
        let digits_from = |from: usize| from + bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        let mut length = digits_from(0);
        if bytes.get(length) == Some(&b'.') {
            length = digits_from(length + 1);
        }
        if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] = bytes[length..] {
            length = digits_from(length + 2);
        }
        if let (4, Some(date)) = (length, self.rest().get(..10))
            && Instant::parse(date).is_some()
        {
            self.warn(self.offset, || format!("`{date}` subtracts three numbers; for a date, write `\"{date}\"`"));
        }
        let number = self.rest()[..length].parse().map_err(|_| self.expected("a number"));
        self.advance(length);
        number
    }
}

fn constant(value: &Variable) -> Expr {
    match value {
        Variable::Boolean(truth) => Expr::boolean(*truth),
        Variable::Number(number) => Expr::number(*number),
        Variable::Text(text) => Expr::Literal(text.into()),
        Variable::List(items) => Expr::apply(Operation::Sequence, items.iter().map(constant).collect()),
    }
}
