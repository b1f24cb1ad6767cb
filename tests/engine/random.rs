//! Seeded documents, edits and patterns over a small vocabulary, so that they meet often.

use std::sync::LazyLock;

use fastrand::Rng;
use regex::{Captures, Regex};
use serde_json::{Value, json};

const NAMES: [&str; 4] = ["a", "b", "c", "d"];
const VALUES: [&str; 10] = ["x", "y", "x y", "X", "1", "2", "10", "2.5", " 2 ", "0.1"];
const DATES: [&str; 4] =
    ["2031-03-04", "2031-03-04T09:30:00+02:00", "Tue, 04 Mar 2031 07:30:00 GMT", "2031-03-05T00:00:00Z"];
const NUMBERS: [&str; 8] = ["0", "1", "2", "2.5", "3", "10", "21", "-1"];

/// The prefix `p` is bound to this, in patterns and in documents.
pub const URI: &str = "urn:p";

pub struct Random {
    pub rng: Rng,
    pub style: Style,
}

/// How documents are written.
#[derive(Clone, Copy, Debug, Default)]
pub struct Style {
    pub namespaces: Namespaces,
    pub is_indented: bool,
    /// Most values and some names are drawn from hundreds, so that an index finds few nodes for each.
    pub has_rare_values: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Namespaces {
    #[default]
    None,
    /// The root declares a default namespace.
    Default,
    /// Also prefixes, and declarations further in.
    Mixed,
}

/// A step of a twig. Element names are written `«a»`, or `‹a›` for `p:a`, to be spelt in two ways.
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
    pattern.replace('‹', "p:").replace(['«', '»', '›'], "")
}

/// The same pattern in a spelling that no index serves.
pub fn unindexed(pattern: &str) -> String {
    pattern
        .replace('‹', &format!("*[namespace-uri() = '{URI}' and local-name() = '"))
        .replace('«', "*[local-name() = '")
        .replace(['»', '›'], "']")
        .replace("text()", "node()[self::text()]")
        .replace("@k", "@*[name() = 'k']")
        .replace("@n", "@*[name() = 'n']")
}

impl Random {
    pub fn new(seed: u64, style: Style) -> Self {
        Self { rng: Rng::with_seed(seed), style }
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.rng.usize(..count) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    pub fn value(&mut self) -> String {
        match self.rng.u8(..12) {
            0 | 1 => self.rng.u8(..40).to_string(),
            2..10 if self.style.has_rare_values => format!("v{}", self.rng.u8(..60)),
            10 => self.pick(&DATES).into(),
            _ => self.pick(&VALUES).into(),
        }
    }

    pub fn content(&mut self, depth: usize, width: usize) -> String {
        let mut xml = String::new();
        for _ in 0..width {
            xml += &match self.rng.u8(..12) {
                0 | 1 if !self.style.is_indented => self.value(),
                2 => self.pick(&["<!--x-->", "<!--x-->", "<?a x?>"]).into(),
                _ => self.element(depth),
            };
            xml += if self.style.is_indented { "\n  " } else { "" };
        }
        xml
    }

    pub fn element(&mut self, depth: usize) -> String {
        let width = self.rng.usize(..4);
        let content = if depth == 0 || width == 0 { self.value() } else { self.content(depth - 1, width) };
        self.around(&content)
    }

    /// An element with this content.
    pub fn around(&mut self, content: &str) -> String {
        let mut name = self.pick(&NAMES).to_owned();
        if self.style.has_rare_values && self.one_in(8) {
            name = format!("{}{}", self.pick(&["e", "an-element-with-a-long-name-"]), self.rng.u16(..400));
        }
        let mut attributes: String = ["k", "n"]
            .map(|key| if self.one_in(3) { format!(" {key}='{}'", self.value()) } else { String::new() })
            .concat();
        if self.style.namespaces == Namespaces::Mixed {
            match self.rng.u8(..12) {
                0..3 => name.insert_str(0, "p:"),
                3 => attributes += &format!(" xmlns='{}'", self.pick(&["", "urn:other", URI])),
                4 => attributes += " p:m='x'",
                _ => {}
            }
        }
        format!("<{name}{attributes}>{content}</{name}>")
    }

    /// A whole document with this content.
    pub fn root(&mut self, content: &str) -> String {
        let declarations = match self.style.namespaces {
            Namespaces::None => String::new(),
            Namespaces::Default => format!(" xmlns='{}'", self.pick(&["urn:default", URI])),
            Namespaces::Mixed => format!(" xmlns='urn:default' xmlns:p='{URI}'"),
        };
        format!("<a{declarations}>{content}</a>")
    }

    /// An edit of the node at `at`, which may well be one that is refused.
    pub fn edit(&mut self, at: &str) -> Value {
        let width = self.rng.usize(1..3);
        match self.rng.u8(..12) {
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

    pub fn name(&mut self) -> String {
        match self.rng.u8(..8) {
            0 => "*".into(),
            1 if self.style.namespaces != Namespaces::None => format!("‹{}›", self.pick(&NAMES)),
            _ => format!("«{}»", self.pick(&NAMES)),
        }
    }

    /// A path that an index of values can serve.
    pub fn keyed(&mut self) -> Vec<Step> {
        let (a, b) = (self.name(), self.name());
        let path =
            |text: &str| text.split(' ').map(|own| Step { own: own.into(), branches: Vec::new() }).collect::<Vec<_>>();
        let mut steps = path(&format!("{}{a}", self.pick(&["//", "//", "/* /", "/* /* /", "/* /* //"])));
        let (last, value) = (steps.last_mut().unwrap(), self.value());
        match self.pick(&["", "/text()", "/text()", "/@k", "//@n", "/B", "//B /text()"]) {
            "" => last.own += &format!("[. = '{value}']"),
            subject => last.branches.push((path(&subject.replace('B', &b)), format!(" = '{value}'"))),
        }
        if self.one_in(3) {
            steps.extend(self.twig(0, false));
        }
        steps
    }

    pub fn comparison(&mut self) -> String {
        match self.rng.u8(..9) {
            0..4 => format!(" {} '{}'", self.pick(&["=", "=", "=", "!="]), self.value()),
            4 => format!(" {} '{}'", self.pick(&["<", "<=", ">", ">="]), self.pick(&DATES)),
            _ => format!(" {} {}", self.pick(&["=", "!=", "<", "<=", ">", ">="]), self.pick(&NUMBERS)),
        }
    }

    /// The text with some of the constants that it compares with drawn anew.
    pub fn varied(&mut self, text: &str) -> String {
        static CONSTANT: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(r"( (?:[=<>*,-]|[<>!]=|eq|[gl][te]) |, |= \(|(?:contains|with)\()('[^']*'|-?[0-9.]*[0-9])")
                .unwrap()
        });
        let redraw = |found: &Captures| match &found[2] {
            same if self.one_in(4) => format!("{}{same}", &found[1]),
            date if date.contains("2031") => format!("{}'{}'", &found[1], self.pick(&DATES)),
            text if text.starts_with('\'') => format!("{}'{}'", &found[1], self.value().replace('+', " ")),
            _ if self.one_in(2) => format!("{}{}", &found[1], self.rng.u8(..40)),
            _ => format!("{}{}", &found[1], self.pick(&NUMBERS)),
        };
        CONSTANT.replace_all(text, redraw).into()
    }

    pub fn varied_twig(&mut self, steps: &[Step]) -> Vec<Step> {
        let vary = |step: &Step| Step {
            own: self.varied(&step.own),
            branches: step
                .branches
                .iter()
                .map(|(steps, ending)| (self.varied_twig(steps), self.varied(ending)))
                .collect(),
        };
        steps.iter().map(vary).collect()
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
                self.rng.u8(..4)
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
        match self.rng.u8(..4) {
            0 if any_tier => self.pick(&others),
            1 | 2 if any_tier => self.condition(1),
            _ => self.pick(&counted),
        }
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
