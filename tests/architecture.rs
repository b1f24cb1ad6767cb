//! The imports between source files: no circles, and folders in the order of ARCHITECTURE.md.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use regex::Regex;

/// A module's path below the crate's root, such as `twig::graph`.
type Module = Vec<String>;
type Imports = BTreeMap<Module, BTreeSet<Module>>;

struct Source {
    imports: Vec<Vec<String>>,
    /// The paths that the code spells out where it uses them.
    in_place: Vec<Vec<String>>,
    /// The paths that it passes on with `pub use`.
    exports: Vec<Vec<String>>,
    /// The types that it has `impl` blocks of its own for.
    implements: BTreeSet<String>,
}

impl Source {
    fn read(text: &str) -> Self {
        let regex = |source| Regex::new(source).unwrap();
        let code = regex(r"(?m)^\s*//.*$|^mod tests \{(?s:.*)").replace_all(text, "");
        let statements = regex(r"(?m)^\s*(pub\S* )?use ([^;]+);");
        let (mut imports, mut exports) = (Vec::new(), Vec::new());
        for statement in statements.captures_iter(&code) {
            (if statement.get(1).is_some() { &mut exports } else { &mut imports }).extend(flatten(&statement[2]));
        }
        let rest = statements.replace_all(&code, "");
        let in_place =
            regex(r"\b[a-z_0-9]+(::\w+)+").find_iter(&rest).flat_map(|path| flatten(path.as_str())).collect();
        let blocks = regex(r"(?m)^impl(?:<[^>]*>)? (\w+)(?:<[^>]*>)? \{");
        Self {
            imports,
            in_place,
            exports,
            implements: blocks.captures_iter(&code).map(|block| block[1].into()).collect(),
        }
    }
}

/// `a::{b, c::d}` is `a::b` and `a::c::d`.
fn flatten(tree: &str) -> Vec<Vec<String>> {
    let (start, ends) = tree.trim_end_matches('}').split_once('{').unwrap_or(("", tree));
    assert!(!ends.contains('{'), "imports are not nested: {tree}");
    let ends = ends.split(',').filter_map(|end| end.split_whitespace().next());
    ends.map(|end| format!("{start}{}", end.replace("self::", "")).split("::").map(Into::into).collect()).collect()
}

struct Crate(BTreeMap<Module, Source>);

impl Crate {
    fn read(folder: &Path, module: &Module, sources: &mut BTreeMap<Module, Source>) {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap();
            let inner = [&module[..], &[name.into()]].concat();
            if path.is_dir() {
                Self::read(&path, &inner, sources);
            } else if path.extension().is_some_and(|extension| extension == "rs") && name != "main" {
                let own = if matches!(name, "mod" | "lib") { module.clone() } else { inner };
                sources.insert(own, Source::read(&std::fs::read_to_string(&path).unwrap()));
            }
        }
    }

    /// The file that defines what `path` names, seen from `from`, and the item's name if it is one.
    fn resolve(&self, from: &Module, path: &[String]) -> (Module, Option<String>) {
        let Some((first, rest)) = path.split_first() else { return (from.clone(), None) };
        let child =
            |name: &String| Some([&from[..], std::slice::from_ref(name)].concat()).filter(|it| self.0.contains_key(it));
        let brings_in_first = |import: &&Vec<String>| {
            let is_ours = matches!(&*import[0], "crate" | "self" | "super") || child(&import[0]).is_some();
            is_ours && import.iter().rfind(|name| *name != "self") == Some(first)
        };
        let imported = self.0[from].imports.iter().chain(&self.0[from].exports).find(brings_in_first);
        match (first.as_str(), child(first), imported) {
            ("crate", ..) => self.resolve(&Module::new(), rest),
            ("self", ..) => self.resolve(from, rest),
            ("super", ..) => self.resolve(&from[..from.len() - 1].to_vec(), rest),
            (_, Some(child), imported) if !rest.is_empty() || imported.is_none() => self.resolve(&child, rest),
            (_, _, Some(import)) => self.resolve(from, &[import, rest].concat()),
            _ => (from.clone(), Some(first.clone())),
        }
    }

    /// A file may import from that of a type for which it has an `impl` block, so those imports are left out.
    fn imports(&self) -> Imports {
        let of_file = |(module, source): (&Module, &Source)| {
            let targets: Vec<_> =
                source.imports.iter().chain(&source.in_place).map(|path| self.resolve(module, path)).collect();
            let is_implemented = |item: &Option<String>| item.as_ref().is_some_and(|it| source.implements.contains(it));
            let homes: Vec<_> = targets.iter().filter(|(_, item)| is_implemented(item)).map(|(home, _)| home).collect();
            let files =
                targets.iter().filter(|(file, item)| item.is_some() && file != module && !homes.contains(&file));
            (module.clone(), files.map(|(file, _)| file.clone()).collect())
        };
        self.0.iter().map(of_file).collect()
    }
}

fn imports_of_src() -> Imports {
    let mut sources = BTreeMap::new();
    Crate::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Module::new(), &mut sources);
    Crate(sources).imports()
}

/// The files that can be reached from themselves.
fn in_circles(imports: &Imports) -> Vec<String> {
    let reaches_itself = |start: &&Module| {
        let (mut seen, mut next) = (BTreeSet::new(), Vec::from_iter(&imports[*start]));
        while let Some(module) = next.pop() {
            if seen.insert(module) {
                next.extend(&imports[module]);
            }
        }
        seen.contains(start)
    };
    imports.keys().filter(reaches_itself).map(|module| module.join("::")).collect()
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    assert_eq!(in_circles(&imports_of_src()), [""; 0]);
}

#[test]
fn a_circle_is_seen_through_a_folder_but_not_in_an_impl_block() {
    let circles = |second: &str| {
        let files = [
            ("", ""),
            ("f", "pub(crate) use a::A;\npub(crate) use b::B;"),
            ("f::a", "use super::B;\npub struct A(B);"),
            ("f::b", second),
        ];
        let module = |path: &str| path.split_terminator("::").map(Into::into).collect();
        in_circles(&Crate(files.map(|(path, text)| (module(path), Source::read(text))).into()).imports())
    };
    assert_eq!(circles("use crate::f::{self, A};\npub struct B(Box<A>);"), ["f::a", "f::b"]);
    assert_eq!(circles("use super::a;\npub struct B(Box<a::A>);"), ["f::a", "f::b"]);
    assert_eq!(circles("use super::A;\npub struct B;\nimpl A {}"), [""; 0]);
}

#[test]
fn each_folder_uses_only_those_that_the_architecture_lists_before_it() {
    let rows = Regex::new(r"(?m)^\| `src/(\w+)` \|").unwrap();
    let folders: Vec<_> = rows.captures_iter(include_str!("../ARCHITECTURE.md")).map(|row| row[1].to_owned()).collect();
    // The few files beside lib.rs come before all folders.
    let rank = |module: &Module| folders.iter().position(|folder| module.first() == Some(folder));
    for (module, imported) in imports_of_src().iter().filter(|(module, _)| !module.is_empty()) {
        assert!(module.len() == 1 || rank(module).is_some(), "{module:?} is in a folder that is not listed");
        imported.iter().for_each(|other| assert!(rank(other) <= rank(module), "{module:?} imports {other:?}"));
    }
}
