use serde_json::{Value, json};
use twigwatch::{Command, Engine, Error, Limits, Strategy};

pub const STRATEGIES: [Strategy; 2] = [Strategy::PathMatch, Strategy::NodeMatch];

/// An engine that is spoken to in JSON. Its document is `d` unless another is named.
#[derive(Default)]
pub struct Bench(pub Engine);

impl Bench {
    pub fn new(strategy: Strategy) -> Self {
        Self(Engine::new(strategy, Limits::default()))
    }

    pub fn limited(change: impl FnOnce(&mut Limits)) -> Self {
        let mut limits = Limits::default();
        change(&mut limits);
        Self(Engine::new(Strategy::PathMatch, limits))
    }

    pub fn with(xml: &str) -> Self {
        let mut bench = Self::default();
        bench.put(xml);
        bench
    }

    /// The reply, with its `events`.
    pub fn attempt(&mut self, command: Value) -> Result<Value, Error> {
        let outcome = self.0.apply(&Command::from_json(&command.to_string())?)?;
        let mut reply = json!(outcome.reply);
        reply["events"] = json!(outcome.events);
        Ok(reply)
    }

    #[track_caller]
    pub fn send(&mut self, command: Value) -> Value {
        match self.attempt(command.clone()) {
            Ok(reply) => reply,
            Err(error) => panic!("{command} was refused: {error}"),
        }
    }

    #[track_caller]
    pub fn refusal(&mut self, command: Value) -> Error {
        self.attempt(command).expect_err("a refusal")
    }

    #[track_caller]
    pub fn subscribe(&mut self, id: &str, pattern: &str, notify: &str) -> Value {
        self.send(json!({"op": "subscribe", "id": id, "pattern": pattern, "notify": notify}))
    }

    #[track_caller]
    pub fn put(&mut self, xml: &str) -> Value {
        self.send(put(xml))
    }

    #[track_caller]
    pub fn edit(&mut self, edit: Value) -> Value {
        self.send(patch([edit]))
    }

    #[track_caller]
    pub fn query(&mut self, pattern: &str) -> Value {
        self.send(json!({"op": "query", "doc": "d", "pattern": pattern, "limit": 1_000_000}))
    }

    #[track_caller]
    pub fn paths(&mut self, pattern: &str) -> Vec<String> {
        texts(&self.query(pattern)["nodes"], "path")
    }

    pub fn xml(&mut self) -> String {
        self.send(json!({"op": "get", "doc": "d"}))["xml"].as_str().unwrap().into()
    }

    pub fn stat(&mut self, name: &str) -> u64 {
        self.send(json!({"op": "stats"}))[name].as_u64().unwrap()
    }
}

pub fn put(xml: &str) -> Value {
    json!({"op": "put", "doc": "d", "xml": xml})
}

pub fn patch(edits: impl IntoIterator<Item = Value>) -> Value {
    json!({"op": "patch", "doc": "d", "edits": edits.into_iter().collect::<Vec<_>>()})
}

pub fn insert(at: &str, xml: &str) -> Value {
    json!({"edit": "insert", "at": at, "xml": xml})
}

pub fn delete(at: &str) -> Value {
    json!({"edit": "delete", "at": at})
}

pub fn set(at: &str, value: &str) -> Value {
    json!({"edit": "set", "at": at, "value": value})
}

/// `object` with one more field.
pub fn plus(mut object: Value, name: &str, value: impl Into<Value>) -> Value {
    object[name] = value.into();
    object
}

/// An absent list is an empty one.
pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], |items| items)
}

pub fn texts(list: &Value, field: &str) -> Vec<String> {
    items(list).iter().map(|item| item[field].as_str().unwrap().into()).collect()
}

/// The types of a reply's events, joined by spaces.
pub fn kinds(reply: &Value) -> String {
    texts(&reply["events"], "type").join(" ")
}

/// The first so many, unless `TWIGWATCH_SEEDS` has another number, or a range such as `40..41`.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(seeds) = std::env::var("TWIGWATCH_SEEDS") else { return 0..count };
    let (from, to) = seeds.split_once("..").unwrap_or(("0", &seeds));
    from.parse().unwrap()..to.parse().unwrap()
}
