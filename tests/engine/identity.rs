//! Which element of a new snapshot is which of the stored document. `simulation` has the generated feeds.

use fastrand::Rng;
use serde_json::{Value, json};
use twigwatch::Code;

use crate::harness::{Bench, items, plus, put, seeds};
use crate::random::{Namespaces, Random, Style};
use crate::shapes::Shape;

/// How many of the pattern's nodes entered, were updated and left.
fn told(pattern: &str, old: &str, new: &str, identify: Value) -> [usize; 3] {
    let mut bench = Bench::with(old);
    bench.subscribe("s", pattern, "nodes");
    let event = bench.send(plus(put(new), "identify", identify))["events"].get(0).cloned().unwrap_or_default();
    assert_eq!(bench.xml(), Bench::with(new).xml());
    ["entered", "updated", "left"].map(|list| items(&event[list]).len())
}

#[track_caller]
fn check(old: &str, new: &str, expected: [usize; 3]) {
    let [old, new] = [old, new].map(|content| format!("<r>{content}</r>"));
    assert_eq!(told("//e", &old, &new, json!({})), expected, "{old} to {new}");
}

const REPLACED: [usize; 3] = [1, 0, 1];
const UPDATED: [usize; 3] = [0, 1, 0];
const NOTHING: [usize; 3] = [0, 0, 0];

#[test]
fn a_strong_id_decides_trimmed_unless_siblings_share_it() {
    check("<e id='1'><k>a</k></e>", "<e id='2'><k>a</k></e>", REPLACED);
    check("<e><guid>1</guid>a</e>", "<e><guid>\n 1\n</guid>b</e>", UPDATED);
    check("<e>a</e>", "<e id='1'>a</e>", UPDATED);
    let item = |link| format!("<e><guid>none</guid><link>https://example.org/{link}</link></e>");
    check(&(item(2) + &item(1)), &(item(3) + &item(2)), REPLACED);
    check("<e><id>1</id><id>2</id></e>", "<e><id>3</id><id>2</id></e>", UPDATED);
    let alert =
        |id| format!("<alert><identifier>{id}</identifier><info><k>en</k></info><info><k>fr</k></info></alert>");
    assert_eq!(told("//*", &alert(1), &alert(2), json!({})), [6, 0, 6]);
}

#[test]
fn a_lone_element_stays_unless_it_is_a_record_with_another_key() {
    check("<e><lat>1.5</lat><lon>2.5</lon></e>", "<e><lat>1.6</lat><lon>2.7</lon></e>", UPDATED);
    check("<e><code>200</code><m>Fine</m></e>", "<e><code>500</code><m>Broken</m></e>", UPDATED);
    check("<e><link>a/1</link><t>Fog</t></e>", "<e><link>a/2</link><t>Fog</t></e>", UPDATED);
    check("<e><link>a/1</link><t>Fog</t></e>", "<e><link>a/2</link><t>Rain</t></e>", REPLACED);
    let sourced = |n| format!("<e><link>a/{n}</link><t>Part {n}</t><source url='http://example.org/'/></e>");
    check(&sourced(1), &sourced(2), REPLACED);
    check("<e publicID='q/1'/>", "<e publicID='q/2'/>", REPLACED);
    let quake = |n| format!("<e publicID='q/{n}'><methodID>m/1</methodID></e>");
    check(&quake(1), &quake(2), REPLACED);
    let vehicle = |n| format!("<r><bus trip_id='t{n}' bus_id='b1'/></r>");
    assert_eq!(told("//bus", &vehicle(1), &vehicle(2), json!({})), UPDATED);
    let video = |n| format!("<r><item><channelId>c1</channelId><title>Part {n}</title><link>a/{n}</link></item></r>");
    assert_eq!(told("//item", &video(1), &video(2), json!({})), REPLACED);
    let offer = |n| format!("<r><Item><Title>Part {n}</Title><About>Lamp {n}</About></Item></r>");
    assert_eq!(told("//Item", &offer(1), &offer(2), json!({})), REPLACED);
    let envelope = |n| format!("<e><MessageId>m-{n}</MessageId><at>{n}</at></e>");
    check(&envelope(1), &envelope(2), UPDATED);
    let item = |n| format!("<r><item><title>Part {n}</title><description>About {n}</description></item></r>");
    assert_eq!(told("//item", &item(1), &item(2), json!({})), REPLACED);
}

#[test]
fn in_a_short_list_one_shared_value_is_no_evidence() {
    let item = |(n, by)| format!("<e><t>Part {n}</t><link>http://example.org/{n}</link><by>{by}</by></e>");
    check(&[(1, "[A]"), (2, "[B]")].map(item).concat(), &[(3, "[B]"), (4, "[C]")].map(item).concat(), [2, 0, 2]);
    let row = |(land, unit)| format!("<e><land>{land}</land><unit>{unit}</unit></e>");
    check(&[("Aa", "X"), ("Bb", "Y")].map(row).concat(), &[("Bb", "Y"), ("Cc", "X")].map(row).concat(), REPLACED);
    check("<e><t>A a</t></e><e><t>B b</t></e>", "<e><t>C c</t></e><e><t>D d</t></e>", [2, 0, 2]);
}

#[test]
fn plain_leaves_change_in_place_and_slide() {
    check("<e>1</e><e>2</e><e>3</e>", "<e>1</e><e>9</e><e>3</e>", UPDATED);
    check("<e>1</e><e>2</e><e>3</e>", "<e>2</e><e>3</e><e>4</e>", REPLACED);
    check("<e loc='a/1'/><e loc='a/2'/>", "<e loc='a/1'/><e loc='a/3'/>", REPLACED);
}

#[test]
fn a_rank_is_no_key_and_two_parts_can_be_one() {
    let board = |names: &[&str]| {
        (1..).zip(names).map(|(rank, name)| format!("<e rank='{rank}' who='{name}'/>")).collect::<String>()
    };
    check(&board(&["ash", "birch", "cedar", "fir"]), &board(&["oak", "ash", "birch", "cedar"]), [1, 3, 1]);
    let seats = |from: usize, price: usize| {
        (from..from + 40)
            .map(|n| format!("<e row='r{}' seat='{}' price='{n}.{price}'/>", n / 8, n % 8))
            .collect::<String>()
    };
    check(&seats(0, 25), &seats(2, 75), [2, 38, 2]);
}

#[test]
fn a_key_that_lasts_beats_values_that_are_only_named_like_keys() {
    let fleet = |trip: usize| {
        let bus = |(n, who)| format!("<e who='{who}' trip_id='t{}' image_url='a/{}'/>", trip + n, trip + n);
        (0..).zip(["ash", "birch", "cedar", "fir"]).map(bus).collect::<String>()
    };
    check(&fleet(0), &fleet(10), [0, 4, 0]);
}

#[test]
fn a_code_that_some_siblings_share_still_marks_the_others() {
    let lands = |changed: usize| {
        let land = |n: usize| {
            let plan = if n == 20 { changed } else { n % 2 };
            format!("<e countryCode='{}' plan='p{plan}' kind='k{plan}' zone='z{plan}'/>", 300 + n.max(6))
        };
        (0..40).map(land).collect::<String>()
    };
    check(&lands(0), &lands(1), UPDATED);
}

#[test]
fn records_without_a_key_are_followed_by_their_drifting_amounts() {
    let (mut due, mut missed) = (0, 0);
    for seed in seeds(100) {
        let mut rng = Rng::with_seed(seed);
        let (size, turnover) = (rng.usize(8..60), rng.usize(..3));
        let places: Vec<_> = (0..size + turnover).map(|_| (rng.u8(..4), rng.f64(), rng.f64())).collect();
        let mut snapshot = |places: &[(u8, f64, f64)]| {
            let mut near = |amount: f64| format!("{:.5}", 50.0 + amount + rng.f64() * 0.004);
            let mut vehicles: Vec<_> = (places.iter())
                .map(|&(line, lat, lon)| format!("<e line='L{line}' lat='{}' lon='{}'/>", near(lat), near(lon)))
                .collect();
            rng.shuffle(&mut vehicles);
            format!("<r>{}</r>", vehicles.concat())
        };
        let [entered, ..] = told("//e", &snapshot(&places[..size]), &snapshot(&places[turnover..]), json!({}));
        (due, missed) = (due + turnover, missed + entered.abs_diff(turnover));
    }
    assert!(missed * 20 <= due, "{missed} wrong, with {due} arrivals");
}

#[test]
fn wrappers_without_a_key_stay_while_their_lists_slide() {
    let wrapper =
        |from: usize| format!("<e>{}</e>", (from..from + 5).map(|n| format!("<i c='K{n}'/>")).collect::<String>());
    check(&(wrapper(0) + &wrapper(20)), &(wrapper(1) + &wrapper(21)), [0, 2, 0]);
}

#[test]
fn an_element_keeps_its_id_under_another_parent() {
    check("<a><e id='t1'/><e id='t2'/></a><b/>", "<a><e id='t2'/></a><b><e id='t1'/></b>", NOTHING);
    check("<a><e id='t1'>x</e></a>", "<b><c><e id='t1'>y</e></c></b>", UPDATED);
    check("<e id='t1'><e id='t2'/></e>", "<e id='t2'><e id='t1'/></e>", [0, 2, 0]);
    check("<a><e z='K1'/><e z='K2'/></a>", "<a><e z='K2'/></a><b><e z='K1'/></b>", NOTHING);
    // These ids count within their parents.
    check("<o id='a7'><e id='1'/></o>", "<o id='a8'><e id='1'/></o>", REPLACED);
    let market = |id| format!("<m id='{id}'><e id='home'/></m>");
    check(&(market(1) + &market(2)), &(market(2) + &market(3)), REPLACED);
}

#[test]
fn identify_overrides_every_guess() {
    let check =
        |old: &str, new: &str, identify, expected| assert_eq!(told("//e", old, new, identify), expected, "{new}");
    check("<r><e id='1' k='a'/></r>", "<r><e id='2' k=' a'/></r>", json!({"e": "@k"}), UPDATED);
    check("<r><e a='1' b='23'/></r>", "<r><e a='12' b='3'/></r>", json!({"e": "@a, @b"}), REPLACED);
    check("<r><e id='1'/><e id='2'/></r>", "<r><e id='2'/><e id='3'/></r>", json!({"e": "position()"}), [0, 2, 0]);
    check("<e id='1'/>", "<e id='2'/>", json!({"e": "true()"}), UPDATED);
    check("<r><e id='1'>a</e></r>", "<r><e id='1'>b</e></r>", json!({"e": "absent"}), UPDATED);
    let prefixed = |id| format!("<r xmlns:v='u'><v:e id='{id}' v:k='a'/></r>");
    check(&prefixed(1), &prefixed(2), json!({"v:e": "@v:k"}), UPDATED);
}

#[test]
fn a_faulty_identify_is_refused_by_name_also_on_a_first_put() {
    let mut bench = Bench::default();
    for (identify, code, words) in [
        (json!({"e": "a["}), Code::BadPattern, "\"e\" in `identify`"),
        (json!({"//e": "a"}), Code::BadRequest, "the name of an element"),
        (json!({"p:e": "a"}), Code::BadRequest, "not declared"),
    ] {
        let error = bench.refusal(plus(put("<e/>"), "identify", identify));
        assert!(error.code() == code && error.message().contains(words), "{error}");
    }
    assert_eq!(bench.stat("documents"), 0);
    let reply = bench.send(plus(put("<e k='1'><f/></e>"), "identify", json!({"e": "k", "f": "../@k", "g": "."})));
    let warnings = items(&reply["warnings"]);
    assert!(
        warnings.len() == 2 && warnings[0].as_str().unwrap().starts_with("\"e\" in `identify` is empty"),
        "{reply}"
    );
}

/// The same content, each time with other indentation, prefixes and order of attributes.
fn respelled(content_seed: u64, spelling: &mut Rng) -> String {
    fn element(content: &mut Rng, spelling: &mut Rng, depth: usize, out: &mut String) {
        let prefix = spelling.choice(["", "p:", "q:"]).unwrap();
        let name = format!("{prefix}{}", content.choice(["a", "b"]).unwrap());
        let mut tag = vec![String::from(if prefix.is_empty() { " xmlns='u'" } else { "" })];
        tag.extend((0..content.u8(..3)).map(|n| format!(" k{n}='{}'", content.u8(..3))));
        tag.extend(
            content.bool().then(|| format!(" {}id='{}'", spelling.choice(["p:", "q:"]).unwrap(), content.u8(..9))),
        );
        tag.extend((depth == 0).then(|| " xmlns:p='u' xmlns:q='u'".into()));
        spelling.shuffle(&mut tag);
        out.extend(["<", &name, &tag.concat(), ">"]);
        let children = if depth < 4 { content.usize(usize::from(depth == 0)..4) } else { 0 };
        for _ in 0..children {
            out.push_str(spelling.choice(["", " ", "\n  ", "\r\n\t"]).unwrap());
            element(content, spelling, depth + 1, out);
        }
        let is_text = children == 0 && content.bool();
        out.push_str(if is_text { content.choice(["1", "x y"]) } else { spelling.choice(["", "\n"]) }.unwrap());
        out.extend(["</", &name, ">"]);
    }
    let mut xml = String::new();
    element(&mut Rng::with_seed(content_seed), spelling, 0, &mut xml);
    xml
}

#[test]
fn another_spelling_updates_no_node() {
    for seed in seeds(300) {
        let mut spelling = Rng::with_seed(seed);
        let (old, new) = (respelled(seed, &mut spelling), respelled(seed, &mut spelling));
        assert_eq!(
            told("/ | //* | //@* | //text()[normalize-space()]", &old, &new, json!({})),
            NOTHING,
            "{old} to {new}"
        );
    }
}

#[test]
fn white_space_counts_beside_text_and_where_it_is_preserved() {
    check("<e>a<b/> <b/></e>", "<e>a<b/><b/></e>", UPDATED);
    check("<e>a</e>", "<e>a </e>", UPDATED);
    check("<e/>", "<e> </e>", UPDATED);
    check("<p xml:space='preserve'><e><b/></e></p>", "<p xml:space='preserve'><e>\n<b/></e></p>", UPDATED);
}

#[test]
fn any_document_becomes_any_other() {
    for seed in seeds(150) {
        let style = Style { namespaces: Namespaces::Mixed, is_indented: seed % 2 == 0, has_rare_values: seed % 3 == 0 };
        let mut random = Random::new(seed, style);
        // As ids, the keys make elements move in every direction.
        let [old, new] = [(); 2].map(|()| Shape::Small.document(&mut random).replace(" k=", " id="));
        let [entered, _, left] = told("//*", &old, &new, json!({}));
        let count = |xml: &str| items(&Bench::with(xml).query("//*")["nodes"]).len();
        assert_eq!(count(&old) + entered - left, count(&new));
    }
}
