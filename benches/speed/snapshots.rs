//! A new snapshot of a stored auction site, beside parsing it from scratch.

use fastrand::Rng;
use twigwatch::{Command, Notify, Put, Subscribe};

use crate::auction::{DOC, FAMILIES, Layout, Site, engine_with, member};
use crate::measure::{duration, header, median, ratio, row, timed};
use crate::peers;

const BYTES: usize = 7_000_000;
/// Of each of the site's lists: the name of its records, and that of a number in each.
const LISTS: [(&str, &str); 3] = [("item", "quantity"), ("person", "age"), ("open_auction", "current")];

#[derive(Clone, Copy)]
pub enum Change {
    FewValues,
    TenthOfItems,
    SlidByTenth,
}

impl Change {
    pub const ALL: [Self; 3] = [Self::FewValues, Self::TenthOfItems, Self::SlidByTenth];

    pub fn name(self) -> &'static str {
        ["6 values have changed", "a tenth of the records have changed", "each list has slid by a tenth"][self as usize]
    }

    /// The site before and after.
    pub fn versions(self, layout: Layout) -> [String; 2] {
        let (size, mut rng) = (layout.size_for(BYTES), Rng::with_seed(1));
        let (mut rest, mut versions) = (&Site::new(size + size / 10).xml[..], [String::new(), String::new()]);
        for (name, field) in LISTS {
            let (start_tag, end_tag) = (format!("<{name} "), format!("</{name}>"));
            let (start, end) = (rest.find(&start_tag).unwrap(), rest.rfind(&end_tag).unwrap() + end_tag.len());
            let records: Vec<_> = rest[start..end].split_inclusive(&end_tag).collect();
            let (first, changed) = match self {
                Self::FewValues => (0, 2),
                Self::TenthOfItems => (0, size / 10),
                Self::SlidByTenth => (size / 10, 0),
            };
            let mut new: Vec<_> = records[first..][..size].iter().map(|&record| record.to_owned()).collect();
            for index in rng.choose_multiple(0..size, changed) {
                new[index] = new[index].replace(&format!("<{field}>"), &format!("<{field}>1"));
            }
            versions[0].extend([&rest[..start], &records[..size].concat()]);
            versions[1].extend([&rest[..start], &new.concat()]);
            rest = &rest[end..];
        }
        versions.map(|version| layout.of(&(version + rest)))
    }
}

/// Each round has a new engine, so what is timed is the first snapshot after a load.
pub fn beside_pugixml() {
    header(&["a snapshot of 7 MB", "in which", "time", "pugixml parses it", "ratio"]);
    for (layout, change) in Layout::ALL.into_iter().flat_map(|layout| Change::ALL.map(|change| (layout, change))) {
        let versions = change.versions(layout);
        let (file, puts) = (peers::saved(&versions[1]), versions.map(|xml| [Command::from(Put::new(DOC, xml))]));
        let round = |_| {
            let dear = Subscribe::new("dear", "//open_auction[current > 990]").notify(Notify::Nodes);
            let mut engine = engine_with(FAMILIES.map(|family| member(family, 1)).into_iter().chain([dear]));
            let [_, (ours, events)] = puts.each_ref().map(|put| timed(&mut engine, put));
            assert!(events > 0 || matches!(change, Change::FewValues));
            [ours, peers::parse_again(file.path())]
        };
        let rounds: Vec<_> = (0..9).map(round).collect();
        let [ours, theirs] = [0, 1].map(|case| median(rounds.iter().map(|round| round[case])));
        row!(layout.name(), change.name(), duration(ours), duration(theirs), ratio(ours, theirs));
    }
}
