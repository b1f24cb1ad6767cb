//! The links that a source's `follow` selects.

use std::collections::BTreeSet;

use reqwest::Url;

use super::memory::digest_of;
use super::shelf::Shelf;
use crate::engine::endpoints::Source;
use crate::engine::{Query, Reply, Value};
use crate::error::{Code, Result, refuse};
use crate::server::endpoints::LINK_TOKEN_BYTES;

const LINKS_MAX: usize = 2000;

#[derive(Clone)]
pub(super) struct Link {
    /// The last part of its document's id.
    pub token: String,
    pub url: Url,
}

impl Link {
    /// Without the parts that can hold a secret.
    pub fn shown(&self) -> String {
        format!("{}{}", self.url.origin().ascii_serialization(), self.url.path())
    }
}

pub(super) fn is_link_token(text: &str) -> bool {
    text.len() == LINK_TOKEN_BYTES && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

/// Asks with `fields` first, which is refused for a pattern that computes strings.
pub(super) async fn find_links(source: &Source, pattern: &str, base: &Url, shelf: &impl Shelf) -> Result<Vec<Link>> {
    let plain = Query { namespaces: source.namespaces.clone(), ..Query::new(&source.doc, pattern).limit(LINKS_MAX) };
    let answer = match shelf.execute(plain.clone().field("link", "if (@href) then @href else .").into()).await {
        Err(error) if error.code() == Code::BadPattern => shelf.execute(plain.into()).await?,
        reply => reply?,
    };
    let Reply::Answer(answer) = answer else { unreachable!("a query gives an answer") };
    if answer.count > Some(LINKS_MAX) {
        refuse!(TooLarge, "`follow` selects more than {LINKS_MAX} links; narrow it");
    }
    let of_nodes = answer.nodes.iter().flatten().filter_map(|node| node.fields.as_ref()?["link"].as_str());
    let values = answer.values.as_deref().unwrap_or(answer.value.as_slice()).iter();
    let texts =
        of_nodes.chain(values.filter_map(|value| if let Value::Text(text) = value { Some(&**text) } else { None }));
    let urls = texts.filter(|text| !text.trim().is_empty()).filter_map(|text| base.join(text.trim()).ok());
    let (mut links, mut seen) = (Vec::new(), BTreeSet::new());
    for mut url in urls.filter(|url| matches!(url.scheme(), "http" | "https")) {
        url.set_fragment(None);
        let token = digest_of(url.as_str().as_bytes())[..LINK_TOKEN_BYTES].to_owned();
        if seen.insert(token.clone()) {
            links.push(Link { token, url });
        }
    }
    Ok(links)
}
