//! Which nodes an expression reads, so that an edit which touches none of them need not evaluate it.

use super::dispatch::Read;
use crate::tree::{Kind, Kinds, NodeTest, Word};
use crate::xml::XML_URI;
use crate::xpath::{Axis, Expr, Function, Start, Step};

/// For an expression evaluated at the document node.
pub(super) fn reads(expr: &Expr) -> Vec<(NodeTest, Read)> {
    let mut reads = Reads(Vec::new());
    reads.visit(expr, &[ROOT]);
    reads.0
}

const ROOT: NodeTest = NodeTest::any(Kinds::of(Kind::Root));

struct Reads(Vec<(NodeTest, Read)>);

impl Reads {
    /// The context node passes one of `context`. Returns tests of which each selected node passes one.
    fn visit(&mut self, expr: &Expr, context: &[NodeTest]) -> Vec<NodeTest> {
        let operands: Vec<_> = expr.operands().iter().flat_map(|operand| self.visit(operand, context)).collect();
        match expr {
            Expr::Union(_) => return operands,
            Expr::Path(path) => {
                let start = match &path.start {
                    Start::Root => vec![ROOT],
                    Start::Context => context.to_vec(),
                    Start::Filter(_, predicates) => {
                        predicates.iter().for_each(|predicate| drop(self.visit(predicate, &operands)));
                        operands
                    }
                };
                return self.follow(&path.steps, start);
            }
            Expr::And(_) | Expr::Or(_) | Expr::Call(Function::Not | Function::Boolean, _) => {}
            Expr::Call(function, _) if function.reads_only_nodes() => {}
            _ => self.0.extend(operands.into_iter().map(|test| (test, Read::Value))),
        }
        let attributes = NodeTest::any(Kinds::of(Kind::Attribute));
        let (attribute, selected) = match expr {
            Expr::Call(Function::Id, _) => (attributes, vec![NodeTest::any(Kinds::of(Kind::Element))]),
            Expr::Call(Function::Lang, _) => {
                (NodeTest { local: Some(Word::new("lang")), uri: Some(Word::new(XML_URI)), ..attributes }, Vec::new())
            }
            _ => return Vec::new(),
        };
        self.0.extend([(attribute.clone(), Read::Presence), (attribute, Read::Value)]);
        selected
    }

    fn follow(&mut self, steps: &[Step], mut context: Vec<NodeTest>) -> Vec<NodeTest> {
        for (index, step) in steps.iter().enumerate() {
            // A node gets other ancestors only by moving, and a move touches all that moves.
            let is_implied = matches!(step.axis, Axis::Itself | Axis::Parent | Axis::Ancestor | Axis::AncestorOrSelf)
                || (step.is_anywhere() && steps.get(index + 1).is_some_and(|next| next.axis.is_downward()));
            if !is_implied {
                self.0.push((step.test.clone(), Read::Presence));
            }
            context = vec![step.test.clone()];
            step.predicates.iter().for_each(|predicate| drop(self.visit(predicate, &context)));
        }
        context
    }
}
