//! `//person[@id="K"][phone]/profile[interest]` for many K, as one differential dataflow that takes an edit at a time.
//!
//! It has every advantage that we could think of: one worker, integer keys, only the relations that the pattern
//! reads, one plan shared by all subscriptions, and no XML to parse and no target to find.
//!
//! Input lines are `subscriptions COUNT`, `person KEY PHONES INTERESTS`, and then edits, `phone KEY 0|1`.
//! It prints the seconds that the edits took, and then their events.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Instant;

use differential_dataflow::input::InputSession;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    let parse = |line: String| {
        let (kind, numbers) = line.split_once(' ').unwrap();
        (kind.to_owned(), numbers.split(' ').map(|number| number.parse().unwrap()).collect::<Vec<u32>>())
    };
    let (edits, facts): (Vec<_>, Vec<_>) =
        std::io::stdin().lines().map(|line| parse(line.unwrap())).partition(|(kind, _)| kind == "phone");
    timely::execute_directly(move |worker| {
        // Each is keyed by the person's number, which is both the node and its id.
        let mut inputs: [InputSession<u32, u32, isize>; 3] = std::array::from_fn(|_| InputSession::new());
        let events = Rc::new(RefCell::new(Vec::new()));
        let sink = events.clone();
        let probe = worker.dataflow(|scope| {
            let [subscriptions, phones, interests] = inputs.each_mut().map(|input| input.to_collection(scope));
            let candidates = subscriptions.map(|key| (key, ())).semijoin(interests.distinct());
            let matches = candidates.semijoin(phones.distinct());
            matches.inspect(move |&((key, ()), _, change)| sink.borrow_mut().push((key, change))).probe().0
        });
        let mut finish_step = |inputs: &mut [InputSession<u32, u32, isize>; 3]| {
            let time = inputs[0].time() + 1;
            for input in inputs {
                input.advance_to(time);
                input.flush();
            }
            worker.step_while(|| probe.less_than(&time));
        };
        for (_, numbers) in facts {
            match numbers[..] {
                [count] => (0..count).for_each(|key| inputs[0].insert(key)),
                _ => (1..=2).for_each(|relation| inputs[relation].update(numbers[0], numbers[relation] as isize)),
            }
        }
        finish_step(&mut inputs);
        events.borrow_mut().clear();
        let start = Instant::now();
        for (_, numbers) in edits {
            inputs[1].update(numbers[0], if numbers[1] == 1 { 1 } else { -1 });
            finish_step(&mut inputs);
        }
        println!("{}", start.elapsed().as_secs_f64());
        events
            .borrow()
            .iter()
            .for_each(|(key, change)| println!("keyed-{key} {}", if *change > 0 { "Matched" } else { "Unmatched" }));
    });
}
