//! `//person[@id="K"][phone]/profile[interest]` for many K, as one differential dataflow that takes edits in batches.
//!
//! It holds only the relations that the pattern reads, under integer node ids, with one plan for all subscriptions
//! and one worker. It has no XML to parse and no target to find.
//!
//! Input lines are `batch SIZE`, `subscriptions COUNT`, `person KEY PHONES INTERESTS`, and then edits, `phone KEY 0|1`.
//! It prints the seconds that the edits took, and then their events.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Instant;

use differential_dataflow::input::InputSession;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// (key, subscription), (person, key), and then (node, parent) for phones, profiles and interests.
type Inputs = [InputSession<u32, (u32, u32), isize>; 5];

/// A person's node; its phone, profile and interests are the nodes after it.
fn node(key: u32) -> u32 {
    key * 8
}

fn main() {
    let parse = |line: String| {
        let (kind, numbers) = line.split_once(' ').unwrap();
        (kind.to_owned(), numbers.split(' ').map(|number| number.parse().unwrap()).collect::<Vec<u32>>())
    };
    let (edits, mut facts): (Vec<_>, Vec<_>) =
        std::io::stdin().lines().map(|line| parse(line.unwrap())).partition(|(kind, _)| kind == "phone");
    let batch_size = facts.remove(0).1[0] as usize;
    timely::execute_directly(move |worker| {
        let mut inputs: Inputs = std::array::from_fn(|_| InputSession::new());
        let events = Rc::new(RefCell::new(Vec::new()));
        let sink = events.clone();
        let probe = worker.dataflow(|scope| {
            let [subscriptions, ids, phones, profiles, interests] =
                inputs.each_mut().map(|input| input.to_collection(scope));
            // The joins count witnesses, and one `distinct` at the end turns counts into matches.
            let interested = profiles.semijoin(interests.map(|(_, profile)| profile)).map(|(_, person)| person);
            let watched = ids
                .map(|(person, key)| (key, person))
                .join_map(subscriptions, |_, &person, &subscription| (person, subscription));
            let matches = watched.semijoin(interested).semijoin(phones.map(|(_, person)| person));
            let matches = matches.map(|(_, subscription)| subscription).distinct();
            matches.inspect(move |&(subscription, _, change)| sink.borrow_mut().push((subscription, change))).probe().0
        });
        let mut finish_step = |inputs: &mut Inputs| {
            let time = inputs[0].time() + 1;
            for input in inputs {
                input.advance_to(time);
                input.flush();
            }
            worker.step_while(|| probe.less_than(&time));
        };
        for (_, numbers) in facts {
            match numbers[..] {
                [count] => (0..count).for_each(|key| inputs[0].insert((key, key))),
                [key, phones, interests] => {
                    inputs[1].insert((node(key), key));
                    inputs[2].update((node(key) + 1, node(key)), phones as isize);
                    inputs[3].insert((node(key) + 2, node(key)));
                    (0..interests).for_each(|index| inputs[4].insert((node(key) + 3 + index, node(key) + 2)));
                }
                _ => panic!("{numbers:?} is no fact"),
            }
        }
        finish_step(&mut inputs);
        events.borrow_mut().clear();
        let start = Instant::now();
        for batch in edits.chunks(batch_size) {
            for (_, numbers) in batch {
                inputs[2].update((node(numbers[0]) + 1, node(numbers[0])), if numbers[1] == 1 { 1 } else { -1 });
            }
            finish_step(&mut inputs);
        }
        println!("{}", start.elapsed().as_secs_f64());
        events
            .borrow()
            .iter()
            .for_each(|(key, change)| println!("keyed-{key} {}", if *change > 0 { "Matched" } else { "Unmatched" }));
    });
}
