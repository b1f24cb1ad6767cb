//! The mirror's tables against one table for each tag, on articles like those of the paper that describes XStorM.

use std::fmt::Write;
use std::path::Path;

use rusqlite::{Connection, params};

use crate::measure::{duration, header, median, megabytes, ratio, row, seconds};

const ARTICLES: usize = 50_000;
const LEAVES: [&str; 5] = ["issue", "title", "initPage", "endPage", "abstract"];

struct Article {
    leaves: [String; 5],
    authors: Vec<String>,
}

/// Four in five have two or three authors, and the others from 1 to 17.
fn articles() -> Vec<Article> {
    let mut rng = fastrand::Rng::with_seed(1);
    let article = |n: usize| {
        let count = if rng.u8(..5) > 0 { rng.usize(2..4) } else { rng.usize(1..18) };
        let (page, mut words) =
            (rng.u32(1..900), |count| (0..count).map(|_| format!("w{} ", rng.u16(..5000))).collect());
        let leaves = [(n / 20).to_string(), words(8), page.to_string(), (page + 12).to_string(), words(60)];
        Article { leaves, authors: (0..count).map(|_| format!("author {}", rng.u16(..2000))).collect() }
    };
    (0..ARTICLES).map(article).collect()
}

fn mirrored(articles: &[Article], database: &Path) {
    let mut xml = String::from("<record>");
    for Article { leaves, authors } in articles {
        xml.push_str("<article>");
        LEAVES.iter().zip(leaves).for_each(|(tag, value)| write!(xml, "<{tag}>{value}</{tag}>").unwrap());
        let authors: String = authors.iter().map(|name| format!("<author>{name}</author>")).collect();
        write!(xml, "<authors>{authors}</authors></article>").unwrap();
    }
    let file = database.with_extension("xml");
    std::fs::write(&file, xml + "</record>").unwrap();
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_twigwatch"));
    assert!(command.args(["mirror", "//article", "--once"]).args([database, &file]).status().unwrap().success());
}

/// A row for each element, under its parent's id and its place there. The mirror's `_id` of an article is its `id` here.
fn by_tag(articles: &[Article], database: &Path) {
    let mut connection = Connection::open(database).unwrap();
    let writing = connection.transaction().unwrap();
    for tag in LEAVES.into_iter().chain(["article", "authors", "author"]) {
        let columns = "parent INTEGER, ordinal INTEGER, id INTEGER, value TEXT, PRIMARY KEY (parent, ordinal)";
        writing.execute(&format!("CREATE TABLE {tag} ({columns}) WITHOUT ROWID"), []).unwrap();
    }
    let mut last_id = ARTICLES as i64;
    let mut add = |tag: &str, parent: i64, ordinal: i64, value: Option<&str>| {
        last_id += 1;
        let id = if tag == "article" { ordinal } else { last_id };
        let mut insertion = writing.prepare_cached(&format!("INSERT INTO {tag} VALUES (?, ?, ?, ?)")).unwrap();
        insertion.execute(params![parent, ordinal, id, value]).map(|_| id).unwrap()
    };
    for (id, Article { leaves, authors }) in (1..).zip(articles) {
        add("article", 0, id, None);
        (1..).zip(LEAVES).zip(leaves).for_each(|((ordinal, tag), value)| _ = add(tag, id, ordinal, Some(value)));
        let list = add("authors", id, 6, None);
        (1..).zip(authors).for_each(|(ordinal, name)| _ = add("author", list, ordinal, Some(name)));
    }
    writing.commit().unwrap();
}

/// The kind of query, the mirror's SQL, and that for the tables by tag. Each gives one number.
const QUERIES: [[&str; 3]; 6] = [
    [
        "an article by its id, whole",
        r#"SELECT length(concat(issue, title, initPage, endPage, abstract, "authors.author", "authors.author[2]",
            "authors.author[3]", (SELECT group_concat(value, '') FROM MORE WHERE _id = 777))) FROM article WHERE _id = 777"#,
        "SELECT length(concat(i.value, t.value, p.value, e.value, a.value,
            (SELECT group_concat(n.value, '') FROM authors s JOIN author n ON n.parent = s.id WHERE s.parent = 777)))
         FROM issue i JOIN title t USING (parent) JOIN initPage p USING (parent) JOIN endPage e USING (parent)
            JOIN abstract a USING (parent) WHERE parent = 777",
    ],
    [
        "a value in a range",
        "SELECT sum(_id) FROM article WHERE CAST(initPage AS INTEGER) BETWEEN 100 AND 200",
        "SELECT sum(parent) FROM initPage WHERE CAST(value AS INTEGER) BETWEEN 100 AND 200",
    ],
    [
        "two predicates",
        "SELECT sum(_id) FROM article WHERE CAST(issue AS INTEGER) < 1250 AND 'author 7' IN AUTHORS",
        "SELECT sum(parent) FROM issue WHERE CAST(value AS INTEGER) < 1250 AND parent IN WRITTEN",
    ],
    [
        "an optional predicate",
        "SELECT sum(_id) FROM article WHERE CAST(issue AS INTEGER) < 1250 AND (endPage IS NULL OR endPage = '112')",
        "SELECT sum(parent) FROM issue i LEFT JOIN endPage e USING (parent)
         WHERE CAST(i.value AS INTEGER) < 1250 AND (e.value IS NULL OR e.value = '112')",
    ],
    [
        "one value under any of three names",
        "SELECT sum(_id) FROM article WHERE '112' IN (issue, initPage, endPage)",
        "SELECT sum(parent) FROM (SELECT parent FROM issue WHERE value = '112' UNION
            SELECT parent FROM initPage WHERE value = '112' UNION SELECT parent FROM endPage WHERE value = '112')",
    ],
    [
        "a pattern: a title, both pages and two authors",
        r#"SELECT sum(_id) FROM article
           WHERE title NOTNULL AND initPage NOTNULL AND endPage NOTNULL AND "authors.author[2]" NOTNULL"#,
        "SELECT sum(s.parent) FROM title JOIN initPage USING (parent) JOIN endPage USING (parent)
            JOIN authors s USING (parent) JOIN author n ON n.parent = s.id AND n.ordinal = 2",
    ],
];

fn spelled_out(sql: &str) -> String {
    let among_authors = r#"('author 7' IN ("authors.author", "authors.author[2]", "authors.author[3]")
        OR _id IN (SELECT _id FROM MORE WHERE value = 'author 7'))"#;
    sql.replace("'author 7' IN AUTHORS", among_authors).replace("MORE", r#""overflow_article.authors.author""#).replace(
        "WRITTEN",
        "(SELECT s.parent FROM authors s JOIN author n ON n.parent = s.id WHERE n.value = 'author 7')",
    )
}

pub fn beside_a_table_for_each_tag() {
    let (folder, articles) = (tempfile::tempdir().unwrap(), articles());
    let files = ["mirror", "tags"].map(|name| folder.path().join(name));
    mirrored(&articles, &files[0]);
    by_tag(&articles, &files[1]);
    let databases = files.each_ref().map(|file| Connection::open(file).unwrap());
    databases
        .iter()
        .for_each(|database| database.execute_batch("VACUUM; ANALYZE; PRAGMA cache_size = -200000").unwrap());
    header(&["50,000 articles", "the mirror", "one table for each tag", "ratio"]);
    let [ours, theirs] = databases.each_ref().map(|database| {
        database
            .query_one("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size", [], |row| row.get(0))
            .unwrap()
    });
    row!("size", megabytes(ours), megabytes(theirs), ratio(ours, theirs));
    for [what, ours, theirs] in QUERIES {
        let mut queries =
            [(&databases[0], ours), (&databases[1], theirs)].map(|(it, sql)| it.prepare(&spelled_out(sql)).unwrap());
        let round = |_| {
            let mut answers = Vec::<i64>::new();
            let times = queries
                .each_mut()
                .map(|query| seconds(|| answers.push(query.query_one([], |row| row.get(0)).unwrap())));
            assert_eq!(answers[0], answers[1], "{what}");
            times
        };
        let rounds: Vec<_> = (0..21).map(round).collect();
        let [ours, theirs] = [0, 1].map(|case| median(rounds.iter().map(|round| round[case])));
        row!(what, duration(ours), duration(theirs), ratio(ours, theirs));
    }
}
