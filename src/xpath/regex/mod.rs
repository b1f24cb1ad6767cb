//! A regular expression that is compiled only when it is used, and knows what a text must contain to match it.

mod fixed;

use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use regex_automata::Input;
use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_syntax::hir::literal::Extractor;
use regex_syntax::hir::{Class, Hir, HirKind};

use self::fixed::Fixed;
use crate::error::{Result, refuse};

/// A compiled regular expression may take this much memory, and as much again while it runs.
const BYTES_MAX: usize = 1 << 20;
/// Until it has read this much text, an expression runs in a slow engine that is quick to build and small.
const LIGHT_BYTES_MAX: usize = 4096;
/// On a longer text, a compiled expression is much quicker than trying each place.
const FIXED_TEXT_BYTES_MAX: usize = 256;
/// An expression that stands for so few words needs no engine.
const WORDS_MAX: usize = 8;
/// More alternatives than this are no longer worth looking for.
const LITERALS_MAX: usize = 64;

/// Equal by its source, flags included.
#[derive(Clone, Debug)]
pub(crate) struct Regex(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    source: Box<str>,
    /// As [`Regex::literals`].
    literals: Box<[Box<str>]>,
    bytes_estimate: usize,
    can_be_empty: bool,
    match_bytes_max: Option<usize>,
    /// A search may read on to the end of the text before it settles for a match.
    can_overshoot: bool,
    bytes_read: AtomicUsize,
    light: OnceLock<Light>,
    compiled: OnceLock<regex::Regex>,
}

/// An engine that is quick to build, and small.
#[derive(Debug)]
enum Light {
    /// A text matches just if it contains one of them.
    Words(Box<[Box<str>]>),
    /// The slow engine is built only for a text that is not ASCII.
    Fixed(Fixed, OnceLock<Box<PikeVM>>),
    Slow(Box<PikeVM>),
}

impl Light {
    fn new(source: &str) -> Self {
        let hir = parse_checked(source);
        if let Some(words) = only_words(&hir) {
            return Self::Words(words);
        }
        Fixed::of(&hir).map_or_else(|| Self::Slow(slow_engine(&hir)), |fixed| Self::Fixed(fixed, OnceLock::new()))
    }
}

fn parse_checked(source: &str) -> Hir {
    regex_syntax::parse(source).expect("the expression was checked")
}

fn slow_engine(hir: &Hir) -> Box<PikeVM> {
    let captures = thompson::Config::new().which_captures(WhichCaptures::Implicit);
    let automaton = thompson::Compiler::new().configure(captures).build_from_hir(hir);
    Box::new(automaton.and_then(PikeVM::new_from_nfa).expect("the expression was checked"))
}

/// All the texts that the expression can match, if they are few, and it does not look around them.
fn only_words(hir: &Hir) -> Option<Box<[Box<str>]>> {
    let words = hir.properties().look_set().is_empty().then(|| Extractor::new().limit_total(WORDS_MAX).extract(hir))?;
    let exact = words.literals().filter(|_| words.is_exact())?;
    exact.iter().map(|word| str::from_utf8(word.as_bytes()).ok().map(Into::into)).collect()
}

impl Regex {
    pub fn new(source: &str, flags: &str) -> Result<Self> {
        if let Some(flag) = flags.chars().find(|&flag| !"imsxq".contains(flag)) {
            refuse!(BadPattern, "a regular expression has the flags i, m, s, x and q, not {flag:?}");
        }
        // A quoted text keeps its spaces.
        let modes = if flags.contains('q') { "i" } else { "imsx" };
        let modes: String =
            modes.chars().filter(|&mode| flags.contains(mode)).flat_map(|mode| ['(', '?', mode, ')']).collect();
        let source = modes + &if flags.contains('q') { regex::escape(source) } else { source.into() };
        let hir = match regex_syntax::parse(&source) {
            Ok(hir) => hir,
            Err(fault) => {
                let fault = fault.to_string();
                let cause = fault.lines().last().unwrap_or_default().trim_start_matches("error: ");
                refuse!(BadPattern, "the regular expression is not valid: {cause}")
            }
        };
        let bytes_estimate = estimate_bytes(&hir).saturating_add(1024);
        if bytes_estimate > BYTES_MAX && compile(&source, BYTES_MAX).is_err() {
            refuse!(
                TooLarge,
                "the regular expression compiles to more than 1 MiB; in a counted repeat, write a class such as [A-Za-z0-9_] for \\w"
            );
        }
        Ok(Self(Arc::new(Inner {
            source: source.into(),
            literals: required_literals(&hir).unwrap_or_default().into_iter().map(Into::into).collect(),
            bytes_estimate: bytes_estimate.min(BYTES_MAX),
            can_be_empty: hir.properties().minimum_len() == Some(0),
            match_bytes_max: hir.properties().maximum_len(),
            can_overshoot: hir.properties().maximum_len().is_none() && !is_one_repeated_character(&hir),
            bytes_read: AtomicUsize::new(0),
            light: OnceLock::new(),
            compiled: OnceLock::new(),
        })))
    }

    pub fn source(&self) -> &str {
        &self.0.source
    }

    /// A text that matches contains one of these, once its case is [folded](fold_case). Empty if none are known.
    pub fn literals(&self) -> &[Box<str>] {
        &self.0.literals
    }

    /// Roughly the memory that it takes once it is compiled.
    pub fn bytes(&self) -> usize {
        self.0.bytes_estimate
    }

    pub fn can_be_empty(&self) -> bool {
        self.0.can_be_empty
    }

    pub fn is_match(&self, text: &str) -> bool {
        if let Some(compiled) = self.0.compiled.get() {
            return compiled.is_match(text);
        }
        let slow = match self.0.light.get_or_init(|| Light::new(self.source())) {
            Light::Words(words) => return words.iter().any(|word| text.contains(&**word)),
            Light::Fixed(fixed, _) if text.len() <= FIXED_TEXT_BYTES_MAX && text.is_ascii() => {
                return fixed.is_match(text.as_bytes());
            }
            Light::Fixed(_, slow) => slow.get_or_init(|| slow_engine(&parse_checked(self.source()))),
            Light::Slow(slow) => slow,
        };
        let window = self.window_in(text).unwrap_or(0..text.len());
        // Each run of the slow engine also sets up its memory.
        if self.0.bytes_read.fetch_add(window.len() + 32, Ordering::Relaxed) + window.len() >= LIGHT_BYTES_MAX {
            return self.compiled().is_match(text);
        }
        slow.is_match(&mut slow.create_cache(), Input::new(text).range(window))
    }

    /// The stretch around its literals, outside which there is no match. Folding moves no byte of ASCII.
    fn window_in(&self, text: &str) -> Option<std::ops::Range<usize>> {
        let is_worth_it = |&reach: &usize| reach < text.len() / 2 && text.len() < LIGHT_BYTES_MAX && text.is_ascii();
        let (reach, folded) = (self.0.match_bytes_max.filter(is_worth_it)?, text.to_ascii_lowercase());
        let found = self.literals().iter().flat_map(|literal| {
            memchr::memmem::find_iter(folded.as_bytes(), literal.as_bytes()).map(|start| start..start + literal.len())
        });
        let all = found.reduce(|all, one| all.start.min(one.start)..all.end.max(one.end))?;
        Some(all.start.saturating_sub(reach)..text.len().min(all.end + reach))
    }

    pub(super) fn compiled(&self) -> &regex::Regex {
        self.0.compiled.get_or_init(|| compile(self.source(), usize::MAX).expect("the expression was checked"))
    }

    pub(super) fn steps_for(&self, text: &str) -> usize {
        text.len() * (1 + self.source().len() / 32)
    }

    /// For one of many searches in a text, with so many bytes still ahead.
    pub(super) fn steps_to_search_on(&self, bytes: usize) -> usize {
        1 + if self.0.can_overshoot { bytes / 64 } else { 0 }
    }
}

fn compile(source: &str, bytes_max: usize) -> Result<regex::Regex, regex::Error> {
    regex::RegexBuilder::new(source).size_limit(bytes_max).dfa_size_limit(BYTES_MAX).build()
}

/// Makes the letters equal that differ only in case.
pub(crate) fn fold_case(text: &str) -> String {
    if text.is_ascii() { text.to_ascii_lowercase() } else { text.chars().map(fold_char).collect() }
}

fn fold_char(c: char) -> char {
    fn only(mut chars: impl ExactSizeIterator<Item = char>) -> Option<char> {
        chars.next().filter(|_| chars.len() == 0)
    }
    let upper = only(c.to_uppercase()).unwrap_or(c);
    only(upper.to_lowercase()).unwrap_or(upper)
}

/// The one folded text that the expression matches. regex-syntax's own extractor would list every mix of cases.
fn exact_text(hir: &Hir) -> Option<String> {
    match hir.kind() {
        HirKind::Empty | HirKind::Look(_) => Some(String::new()),
        HirKind::Literal(literal) => Some(fold_case(std::str::from_utf8(&literal.0).ok()?)),
        HirKind::Class(Class::Unicode(class)) => {
            let mut folded = class.iter().flat_map(|range| range.start()..=range.end()).map(fold_char);
            folded.next().filter(|&first| folded.all(|other| other == first)).map(String::from)
        }
        HirKind::Capture(capture) => exact_text(&capture.sub),
        HirKind::Concat(parts) => parts.iter().map(exact_text).collect(),
        _ => None,
    }
}

fn required_literals(hir: &Hir) -> Option<Vec<String>> {
    let literals = match hir.kind() {
        HirKind::Capture(capture) => required_literals(&capture.sub)?,
        HirKind::Repetition(repetition) if repetition.min > 0 => required_literals(&repetition.sub)?,
        HirKind::Alternation(choices) => choices.iter().map(required_literals).collect::<Option<Vec<_>>>()?.concat(),
        HirKind::Concat(parts) => {
            let (mut options, mut run) = (Vec::new(), String::new());
            for part in parts {
                match exact_text(part) {
                    Some(text) => run += &text,
                    None => options.extend([vec![std::mem::take(&mut run)]].into_iter().chain(required_literals(part))),
                }
            }
            options.push(vec![run]);
            options.into_iter().max_by_key(|literals| literals.iter().map(String::len).min())?
        }
        _ => vec![exact_text(hir)?],
    };
    (literals.len() <= LITERALS_MAX && literals.iter().all(|literal| !literal.is_empty())).then_some(literals)
}

/// Meant to be too high, so that an expression which it calls small need not be compiled to make sure.
fn estimate_bytes(hir: &Hir) -> usize {
    const STATE: usize = 64;
    let below = hir.kind().subs().iter().map(estimate_bytes).fold(2 * STATE, usize::saturating_add);
    match hir.kind() {
        HirKind::Literal(literal) => below + literal.0.len() * STATE,
        HirKind::Class(Class::Unicode(class)) if !class.is_ascii() => below + (2 * class.ranges().len() + 32) * STATE,
        HirKind::Class(Class::Unicode(class)) => below + class.ranges().len() * STATE,
        HirKind::Class(Class::Bytes(class)) => below + class.ranges().len() * STATE,
        HirKind::Repetition(repetition) => {
            below.saturating_mul(repetition.max.unwrap_or(repetition.min).max(1) as usize)
        }
        _ => below,
    }
}

fn is_one_repeated_character(hir: &Hir) -> bool {
    matches!(hir.kind(), HirKind::Repetition(repetition) if matches!(repetition.sub.kind(), HirKind::Class(_) | HirKind::Literal(_)))
}

impl PartialEq for Regex {
    fn eq(&self, other: &Self) -> bool {
        self.source() == other.source()
    }
}

impl Eq for Regex {}

impl Hash for Regex {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.source().hash(state);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_text_keeps_its_spaces() {
        let regex = Regex::new("a b", "qx").unwrap();
        assert!(regex.is_match("a b") && !regex.is_match("ab"));
    }

    #[test]
    fn a_text_that_matches_has_a_required_literal_and_all_engines_agree() {
        let parts: Vec<_> =
            r"a B k s ß σ ab ( ) (?: | | ? * + {2} \b ^ $ . [ab] [kK] \w (?i) (?-i)".split(' ').collect();
        let letters: Vec<_> = "aAbBkKKsSſßẞσςΣ _1\n".chars().collect();
        let (mut rng, mut filtered) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..4000 {
            let source: String = (0..rng.usize(1..7)).map(|_| parts[rng.usize(..parts.len())]).collect();
            let Ok(regex) = Regex::new(&source, if rng.bool() { "i" } else { "" }) else { continue };
            let plain = compile(regex.source(), regex.bytes()).unwrap_or_else(|_| panic!("{source} is underestimated"));
            for _ in 0..20 {
                let (count, is_ascii) = if rng.bool() { (rng.usize(..8), false) } else { (rng.usize(..30), true) };
                let text = (0..count).map(|_| letters[rng.usize(..letters.len())]);
                let text: String = text.filter(|letter| !is_ascii || letter.is_ascii()).collect();
                let is_woken = regex.literals().iter().any(|literal| fold_case(&text).contains(&**literal));
                assert_eq!(regex.is_match(&text), plain.is_match(&text), "{source} on {text}");
                assert!(is_woken || regex.literals().is_empty() || !plain.is_match(&text), "{source} on {text}");
                filtered += usize::from(!is_woken && !regex.literals().is_empty());
            }
        }
        assert!(filtered > 5000, "{filtered}");
    }
}
