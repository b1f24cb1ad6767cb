//! Snapshots, merges and fields on a feed of trains, whose key is under a name of its own.

use fastrand::Rng;
use twigwatch::{Command, Edit, Engine, Notify, Patch, Put, Subscribe};

use crate::measure::{apply, duration, header, median, ratio, row, timed};

const SIZES: [usize; 3] = [2_000, 20_000, 200_000];
const DEPOTS: usize = 4;

#[derive(Clone, Copy)]
struct Train {
    number: usize,
    depot: usize,
    /// Another one gives the train other values, except for its code and kind.
    reading: u64,
}

fn element(Train { number, reading, .. }: Train) -> String {
    let mut rng = Rng::with_seed(reading << 32 | number as u64);
    let (lat, lon, minutes) = (rng.f64() * 90.0, rng.f64() * 180.0, rng.u8(..60));
    format!(
        "<train><kind>k{}</kind><lat>{lat:.5}</lat><lon>{lon:.5}</lon><zug>T{number}</zug><note>{minutes} minutes late</note></train>",
        number % 3
    )
}

fn snapshot(trains: &[Train]) -> Command {
    let depot = |depot| {
        let own = trains.iter().filter(|train| train.depot == depot);
        format!("<depot{depot}>{}</depot{depot}>", own.map(|&train| element(train) + "\n").collect::<String>())
    };
    Put::new("d", format!("<trains>{}</trains>", (0..DEPOTS).map(depot).collect::<String>())).into()
}

fn fleet(size: usize) -> Vec<Train> {
    (0..size).map(|number| Train { number, depot: number % DEPOTS, reading: 0 }).collect()
}

pub fn snapshots_and_messages() {
    snapshots();
    messages();
}

type Change = fn(&mut Vec<Train>);

fn snapshots() {
    let changes: [(&str, Change); 4] = [
        ("one train has new values", |trains| trains[7].reading += 1),
        ("a tenth have left, and as many arrived", |trains| {
            let size = trains.len();
            trains.iter_mut().take(size / 10).for_each(|train| train.number += size);
            trains.rotate_left(size / 10);
        }),
        ("a tenth are under another parent", |trains| {
            trains.iter_mut().step_by(10).for_each(|train| train.depot = (train.depot + 1) % DEPOTS);
        }),
        ("all have new values, and are shuffled", |trains| {
            trains.iter_mut().for_each(|train| train.reading += 1);
            Rng::with_seed(1).shuffle(trains);
        }),
    ];
    header(&["a snapshot, and its ratio to a first load", "2,000 trains", "20,000", "200,000"]);
    for (what, change) in changes {
        let cell = |size| {
            let mut trains = fleet(size);
            let first = [snapshot(&trains)];
            change(&mut trains);
            let second = [snapshot(&trains)];
            let round = |_| {
                let mut engine = Engine::default();
                [&first, &second].map(|put| timed(&mut engine, put).0)
            };
            let rounds: Vec<_> = (0..5).map(round).collect();
            let [load, again] = [0, 1].map(|case| median(rounds.iter().map(|round| round[case])));
            format!("{} ({})", duration(again), ratio(again, load))
        };
        row!(what, SIZES.map(cell).join(" | "));
    }
}

fn messages() {
    const COUNT: usize = 2000;
    let merge = |train: Train| {
        let xml = format!("<trains><depot{0}>{1}</depot{0}></trains>", train.depot, element(train));
        Command::from(Patch::merge("d", xml).identify("train", "zug"))
    };
    let edit = |train: Train| {
        let target = format!("/trains/depot{}/train[zug='T{}']/lat", train.depot, train.number);
        Command::from(Patch::new("d", [Edit::set(target, train.reading.to_string())]))
    };
    let all = || Subscribe::new("s", "//train").notify(Notify::Nodes);
    let cases: [(_, _, &dyn Fn(Train) -> Command); 4] = [
        ("a merge of one train", all(), &merge),
        ("an edit of one value", all(), &edit),
        ("that edit, with two fields", all().field("zug", "zug").field("lat", "number(lat)"), &edit),
        (
            "and a third field, of the parent",
            all().field("zug", "zug").field("lat", "number(lat)").field("in", "name(..)"),
            &edit,
        ),
    ];
    header(&["with a subscription to all trains", "2,000 trains", "20,000", "200,000", "the last, of the first"]);
    for (what, subscribe, write) in cases {
        let time_at = |size| {
            let (mut engine, trains, mut rng) = (Engine::default(), fleet(size), Rng::with_seed(2));
            apply(&mut engine, snapshot(&trains));
            apply(&mut engine, subscribe.clone());
            let round = |reading| {
                let writes: Vec<_> =
                    (0..COUNT).map(|_| write(Train { reading, ..trains[rng.usize(..size)] })).collect();
                timed(&mut engine, &writes).0
            };
            median((1..8).map(round))
        };
        let times = SIZES.map(time_at);
        row!(what, times.map(duration).join(" | "), ratio(times[2], times[0]));
    }
}
