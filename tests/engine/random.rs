//! Seeded documents, edits and patterns over a small vocabulary, so that they meet often.

use fastrand::Rng;
use serde_json::{Value, json};

const NAMES: [&str; 4] = ["a", "b", "c", "d"];
const VALUES: [&str; 8] = ["x", "y", "x y", "1", "2", "10", "2.5", " 2 "];

pub struct Random(pub Rng);

/// A step of a twig. Element names are written `«a»`, to be spelt in two ways.
#[derive(Clone)]
pub struct Step {
    /// The axis, the test and the predicates that only filter.
    pub own: String,
    /// Each with its comparison, or "".
    pub branches: Vec<(Vec<Step>, String)>,
}

pub fn written(steps: &[Step]) -> String {
    let branch = |(steps, comparison): &(Vec<Step>, String)| format!("[.{}{comparison}]", written(steps));
    steps.iter().map(|step| step.own.clone() + &step.branches.iter().map(branch).collect::<String>()).collect()
}

pub fn plain(pattern: &str) -> String {
    pattern.replace(['«', '»'], "")
}

/// The same pattern in a spelling that no index serves.
pub fn unindexed(pattern: &str) -> String {
    pattern
        .replace('«', "*[local-name() = '")
        .replace('»', "']")
        .replace("text()", "node()[self::text()]")
        .replace("@k", "@*[name() = 'k']")
        .replace("@n", "@*[name() = 'n']")
}

impl Random {
    pub fn one_in(&mut self, count: usize) -> bool {
        self.0.usize(..count) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())].clone()
    }

    fn value(&mut self) -> String {
        if self.one_in(6) { self.0.u8(..40).to_string() } else { self.pick(&VALUES).into() }
    }

    pub fn content(&mut self, depth: usize, width: usize) -> String {
        let mut xml = String::new();
        for _ in 0..width {
            xml += &match self.0.u8(..12) {
                0 | 1 => self.value(),
                2 => "<!--x-->".into(),
                _ => self.element(depth),
            };
        }
        xml
    }

    pub fn element(&mut self, depth: usize) -> String {
        let (name, width) = (self.pick(&NAMES), self.0.usize(..4));
        let attributes: String = ["k", "n"]
            .map(|key| if self.one_in(3) { format!(" {key}='{}'", self.value()) } else { String::new() })
            .concat();
        let content = if depth == 0 || width == 0 { self.value() } else { self.content(depth - 1, width) };
        format!("<{name}{attributes}>{content}</{name}>")
    }

    /// An edit of the node at `at`, which may well be one that is refused.
    pub fn edit(&mut self, at: &str) -> Value {
        let width = self.0.usize(1..3);
        match self.0.u8(..12) {
            0..3 => {
                json!({"edit": "insert", "at": at, "xml": self.content(2, width), "position": self.pick(&["append", "prepend", "before", "after"])})
            }
            3 | 4 => json!({"edit": "delete", "at": at}),
            5 => json!({"edit": "replace", "at": at, "xml": self.content(1, width)}),
            6 | 7 => json!({"edit": "set", "at": at, "value": self.value()}),
            8 => json!({"edit": "set", "at": format!("{at}/@{}", self.pick(&["k", "n"])), "value": self.value()}),
            9 => {
                json!({"edit": "rename", "at": at, "name": self.pick(if at.contains('@') { &["k", "n"][..] } else { &NAMES })})
            }
            10 => json!({"edit": "wrap", "at": at, "name": self.pick(&NAMES)}),
            _ => json!({"edit": "unwrap", "at": at}),
        }
    }

    fn name(&mut self) -> String {
        if self.one_in(8) { "*".into() } else { format!("«{}»", self.pick(&NAMES)) }
    }

    fn comparison(&mut self) -> String {
        match self.one_in(2) {
            true => format!(" {} '{}'", self.pick(&["=", "=", "=", "!="]), self.value()),
            false => format!(
                " {} {}",
                self.pick(&["=", "!=", "<", "<=", ">", ">="]),
                self.pick(&["1", "2", "2.5", "10", "21"])
            ),
        }
    }

    /// With `any_tier`, its filters are not all counted ones.
    pub fn twig(&mut self, depth: usize, any_tier: bool) -> Vec<Step> {
        let mut steps = Vec::new();
        for index in 0..self.pick(&[1, 1, 2, 2, 3]).min(depth + 1) {
            let axis = if self.one_in(3) || (index == 0 && depth == 2 && !self.one_in(6)) { "//" } else { "/" };
            let mut step = Step { own: format!("{axis}{}", self.name()), branches: Vec::new() };
            while depth > 0 && self.one_in(3) {
                match self.one_in(2) {
                    true => step.own += &format!("[{}]", self.filter(depth - 1, any_tier)),
                    false => step.branches.push(self.branch(depth - 1, any_tier)),
                }
            }
            steps.push(step);
        }
        if self.one_in(4) {
            steps.truncate(steps.len() - usize::from(depth < 2 && self.one_in(2)));
            let own = self.pick(&["/@k", "/@n", "//@k", "/@*", "/text()", "//text()", "/node()", "/comment()"]).into();
            steps.push(Step { own, branches: Vec::new() });
        }
        steps
    }

    fn branch(&mut self, depth: usize, any_tier: bool) -> (Vec<Step>, String) {
        (self.twig(depth, any_tier), if self.one_in(2) { self.comparison() } else { String::new() })
    }

    fn filter(&mut self, depth: usize, any_tier: bool) -> String {
        let [p, q] = [(); 2]
            .map(|()| self.branch(depth, any_tier))
            .map(|(steps, comparison)| format!(".{}{comparison}", written(&steps)));
        let (a, b, comparison) = (self.name(), self.name(), self.comparison());
        let (part, subject) = (self.pick(&["x", "y", "2", ""]), self.pick(&[".", &*a, &*a, "@k", "text()"]));
        let counted = [
            format!("not({p})"),
            format!("{p} or {q}"),
            format!("not({p} and not({q}))"),
            format!(
                "count({}{a}) {} {}",
                self.pick(&["", ".//"]),
                self.pick(&["=", "!=", ">=", "<", ">"]),
                self.0.u8(..4)
            ),
            format!(".{comparison}"),
            format!(".{comparison} or {p}"),
            format!("{}({subject}, '{part}')", self.pick(&["contains", "starts-with", "ends-with", "matches"])),
            format!("({a} | @k){comparison}"),
        ];
        let others = [
            format!("sum({a}/@n) > 2"),
            format!("{a} = {b}"),
            format!("string-length(){comparison}"),
            format!("contains({a}/{b}, 'x')"),
            format!("not({a}[last()]/@k)"),
            format!("{a}/following-sibling::{b}"),
            format!("preceding-sibling::{a}"),
            format!("not(following-sibling::*[1]/self::{a})"),
            format!("../@k{comparison}"),
            format!("count(ancestor::{a}) = 1"),
            format!("not(/*/{a}{comparison})"),
            "name(..) = 'a'".into(),
        ];
        if any_tier && self.one_in(2) { self.pick(&others) } else { self.pick(&counted) }
    }

    pub fn node_set(&mut self) -> String {
        let [p, q] = [(); 2].map(|()| written(&self.twig(2, true)));
        let (a, position) = (self.name(), self.pick(&["1", "2", "70", "last()", "last() - 1", "position() < 3"]));
        let axis = self.pick(&[
            "following-sibling",
            "preceding-sibling",
            "parent",
            "ancestor",
            "descendant-or-self",
            "self",
            "following",
            "preceding",
        ]);
        self.pick(&[
            format!("{p}[{position}]"),
            format!("{p}/{a}[{position}]{q}"),
            format!("/*/{a}[{position}]"),
            format!("{p}/descendant::{a}[{position}]"),
            format!("{p}/{axis}::{a}"),
            format!("{p}/{axis}::{a}[{position}]"),
            format!("({p})[{position}]"),
            format!("{p} | {q}"),
            format!("{p}[1] | {q} | /*[1]/{a}"),
        ])
    }

    pub fn boolean(&mut self) -> String {
        let ([p, q], comparison) = ([(); 2].map(|()| written(&self.twig(2, true))), self.comparison());
        self.pick(&[
            format!("not({p})"),
            format!("{p} and not({q})"),
            format!("count({p}) > 2"),
            format!("{p}{comparison}"),
            format!("sum({p}) > 3"),
            format!("contains({p}, 'x')"),
            format!("{p} = {q}"),
        ])
    }
}
