//! Small documents are packed once enough others have come after them. Nothing that a user sees may show that.

use serde_json::json;

use crate::harness::{Bench, patch, plus, put, seeds};
use crate::random::{Namespaces, Random, Style, URI, plain};
use crate::shapes::Shape;

/// More than stay unpacked.
const OTHERS: usize = 257;

#[test]
fn a_document_among_many_behaves_as_one_alone_does() {
    for seed in seeds(12) {
        let namespaces = [Namespaces::None, Namespaces::Default, Namespaces::Mixed][seed as usize % 3];
        let mut random =
            Random::new(seed, Style { namespaces, is_indented: seed % 2 == 0, has_rare_values: seed % 4 == 0 });
        let shape = [Shape::Small, Shape::Deep, Shape::NearlyLarge, Shape::Small][seed as usize % 4];
        let (mut alone, mut crowded) = (Bench::default(), Bench::default());
        for step in 0..25 {
            let pattern = plain(&random.node_set());
            let command = match random.rng.u8(..8) {
                _ if step == 0 => {
                    put(&format!("<!DOCTYPE a [<!ATTLIST b k ID #IMPLIED>]>{}", shape.document(&mut random)))
                }
                0 => put(&shape.document(&mut random)),
                1 | 2 => {
                    let subscribe = json!({"op": "subscribe", "id": format!("s{}", step % 4), "pattern": pattern});
                    plus(plus(plus(subscribe, "notify", "nodes"), "documents", "d"), "namespaces", json!({"p": URI}))
                }
                3 => {
                    json!({"op": "query", "doc": "d", "pattern": format!("{pattern} | id('x')"), "namespaces": {"p": URI}})
                }
                _ => {
                    let target = random.pick(&alone.paths("/* | /*//node() | //@*"));
                    plus(patch([random.edit(&target)]), "dry_run", random.one_in(6))
                }
            };
            assert_eq!(crowded.attempt(command.clone()), alone.attempt(command), "seed {seed}, step {step}");
            for other in 0..OTHERS {
                crowded.0.put(&twigwatch::Put::new(format!("other{other}"), "<o/>")).unwrap();
            }
            (0..OTHERS)
                .for_each(|other| drop(crowded.0.remove(&twigwatch::Remove::new(format!("other{other}"))).unwrap()));
            assert!(crowded.0.save() == alone.0.save(), "seed {seed}, step {step}");
            assert_eq!(crowded.stat("nodes"), alone.stat("nodes"));
        }
    }
}
