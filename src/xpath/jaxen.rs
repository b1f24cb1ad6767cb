//! Runs the jaxen project's XPath suite, which needs strict XPath and context nodes, against the evaluator itself.

use std::path::{Path, PathBuf};

use super::{Dialect, Evaluator, Namespaces, Type, parse};
use crate::error::Result;
use crate::limits::Limits;
use crate::tree::{Document, Kind, NodeId};

/// What we do not offer: jaxen's extension functions, the namespace axis, and variables.
const NOT_OFFERED: [&str; 5] =
    ["no function \"evaluate\"", "no function \"document\"", "upper-case() takes", "namespace axis", "the variable"];

#[derive(Default, Debug)]
struct Score {
    passed: usize,
    set_aside: Vec<String>,
    failed: Vec<String>,
}

fn load(path: &Path) -> Document {
    Document::parse(&crate::xml::decode(std::fs::read(path).unwrap(), None).unwrap(), &Limits::default()).unwrap()
}

struct Case<'a> {
    suite: &'a Document,
    element: NodeId,
    doc: &'a Document,
}

impl Case<'_> {
    fn setting(&self, name: &str) -> Option<&str> {
        self.suite.attribute(self.element, name, "").map(|node| self.suite.value(node))
    }

    /// The nodes that the expression selects, if it does, and else its string.
    fn evaluate(&self, text: &str, context: NodeId) -> Result<Result<Vec<NodeId>, String>> {
        let declared = self.suite.ancestors_or_self(self.element).flat_map(|node| self.suite.declarations(node));
        let mut namespaces = Namespaces::from([(String::new(), String::new())]);
        for node in declared {
            namespaces.entry(self.suite.name(node).local.into()).or_insert(self.suite.value(node).into());
        }
        let expr =
            parse(text, Dialect { starts_anywhere: false, ..Dialect::pattern(&namespaces) }, &Limits::default())?.expr;
        let evaluator = Evaluator::new(self.doc, u64::MAX);
        Ok(match expr.result_type() {
            Type::Nodes => Ok(evaluator.select(&expr, context)?.to_vec()),
            _ => Err(evaluator.string(&expr, context.into())?.into()),
        })
    }

    fn run(&self, context: NodeId, score: &mut Score) {
        let (select, is_value) = (self.setting("select").unwrap(), self.suite.name(self.element).local == "valueOf");
        let result = self.evaluate(&if is_value { format!("string({select})") } else { select.into() }, context);
        let passes = match &result {
            _ if self.setting("exception") == Some("true") => result.is_err(),
            Err(error) if NOT_OFFERED.iter().any(|words| error.message().contains(words)) => {
                return score.set_aside.push(select.into());
            }
            Err(_) => false,
            Ok(value) if is_value => value.as_ref().err() == Some(&self.suite.text_pieces(self.element).collect()),
            Ok(value) => {
                self.setting("count").is_none_or(|count| count.parse() == Ok(value.as_ref().map_or(1, Vec::len)))
            }
        };
        if !passes {
            return score.failed.push(format!("{select}: {result:?}"));
        }
        score.passed += usize::from(self.suite.name(self.element).local != "context");
        for node in result.ok().and_then(Result::ok).unwrap_or_default() {
            self.run_children(node, score);
        }
    }

    fn run_children(&self, context: NodeId, score: &mut Score) {
        let children = self.suite.children(self.element).filter(|&node| self.suite.kind(node) == Kind::Element);
        children.for_each(|element| Case { element, ..*self }.run(context, score));
    }
}

#[test]
#[ignore = "needs XPATH_SUITE, the folder of jaxen's tests.xml"]
fn jaxen_suite_passes() {
    let folder = PathBuf::from(std::env::var_os("XPATH_SUITE").expect("XPATH_SUITE is set"));
    let (suite, mut score) = (load(&folder.join("tests.xml")), Score::default());
    for element in suite.children(suite.root_element().unwrap()) {
        if let Some(url) = suite.attribute(element, "url", "") {
            Case { suite: &suite, element, doc: &load(&folder.join(suite.value(url))) }
                .run_children(NodeId::ROOT, &mut score);
        }
    }
    println!("jaxen: {} checks pass; {} set aside: {:?}", score.passed, score.set_aside.len(), score.set_aside);
    assert!(score.passed > 0 && score.failed.is_empty(), "{:#?}", score.failed);
}
