//! Finds the document in a text that has other things before and after it.

use super::content::{Content, UsualUri};
use super::mends::{Fault, Mends};
use super::tokens::{Token, Tokens};
use crate::error::Result;
use crate::xml::chars::trim_space;
use crate::xml::cursor::Cursor;
use crate::xml::dtd::{Dtd, read_doctype};
use crate::xml::entities::Entities;
use crate::xml::prolog::read_declaration;

/// What servers print before a feed, such as the warnings of a script, is made of these.
const HTML_NAMES: [&str; 15] =
    ["b", "br", "center", "div", "font", "h1", "h2", "hr", "i", "link", "meta", "p", "pre", "script", "span"];
const VOID_NAMES: [&str; 4] = ["br", "hr", "link", "meta"];
/// For the parameter entities of a DTD. The strict reader applies the real limit later.
const ENTITY_BYTES_MAX: usize = 8 << 20;

/// What it cannot repair, it leaves for the strict reader to refuse.
pub(super) fn mend_document(text: &str, usual_uri: UsualUri) -> Result<Mends> {
    let (mut mends, mut tokens) = (Mends::default(), Tokens { text, offset: end_of_preamble(text) });
    if tokens.offset > 0 {
        mends.add(Fault::TextBefore, 0..tokens.offset, "")?;
    }
    let mut entities = Entities::new(ENTITY_BYTES_MAX);
    let Some((root, dtd)) = mend_prolog(&mut tokens, &mut entities, &mut mends)? else { return Ok(mends) };
    let (start, has_preamble) = (tokens.offset, mends.has(Fault::TextBefore));
    if !Content::new(&entities, &dtd, usual_uri, &mut mends).mend_root(&mut tokens)? {
        return Ok(mends);
    }
    let is_start = |(token, _): &(Token<'_>, _)| matches!(token, Token::Start { .. });
    let is_leaf = Tokens { text: &text[..tokens.offset], offset: start }.filter(is_start).nth(1).is_none();
    let junk = start_of_junk(tokens);
    // A tag in an error message is no document, and must not replace one.
    if is_one_of(root, &HTML_NAMES) && (has_preamble || junk < text.len()) {
        return Ok(Mends::default());
    }
    if junk < text.len() && !is_more_of_the_document(Tokens { text, offset: junk }, root, is_leaf) {
        mends.add(Fault::TextAfter, junk..text.len(), "")?;
    }
    Ok(mends)
}

fn is_one_of(name: &str, names: &[&str]) -> bool {
    names.iter().any(|known| name.eq_ignore_ascii_case(known))
}

/// Where the document starts, if something other than white space comes before its declaration, or HTML before its
/// root.
fn end_of_preamble(text: &str) -> usize {
    let (mut depth, mut has_html) = (0usize, false);
    for (token, range) in (Tokens { text, offset: 0 }) {
        match token {
            Token::Declaration if !trim_space(&text[..range.start]).is_empty() => return range.start,
            Token::Start { name, is_empty } if is_one_of(name, &HTML_NAMES) => {
                has_html = true;
                depth += usize::from(!is_empty && !is_one_of(name, &VOID_NAMES));
            }
            Token::Start { .. } | Token::Doctype => return if has_html && depth == 0 { range.start } else { 0 },
            Token::End => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    0
}

/// Stops before the root element, and returns its name. `None` if there is none, or the DOCTYPE is faulty.
fn mend_prolog<'a>(
    tokens: &mut Tokens<'a>,
    entities: &mut Entities,
    mends: &mut Mends,
) -> Result<Option<(&'a str, Dtd)>> {
    let (text, mut dtd, mut standalone) = (tokens.text, Dtd::default(), false);
    while let Some((token, range)) = tokens.next() {
        match token {
            Token::Start { name, .. } => {
                tokens.offset = range.start;
                return Ok(Some((name, dtd)));
            }
            Token::Declaration => match read_declaration(&mut Cursor::new(&text[range.clone()])) {
                Ok(is_standalone) => standalone = is_standalone,
                Err(_) => mends.add(Fault::Declaration, range, "")?,
            },
            Token::Doctype => {
                let mut cursor = Cursor::new(&text[range.end..]);
                let Ok(read) = read_doctype(&mut cursor, entities, standalone) else { return Ok(None) };
                (dtd, tokens.offset) = (read, range.end + cursor.offset);
            }
            // The start of the document is missing, and its first whole element must not pass for its root.
            Token::End => return Ok(None),
            Token::Aside => {}
            Token::Text if trim_space(&text[range.clone()]).is_empty() => {}
            Token::Text | Token::Bracket | Token::Section => mends.add(Fault::TextBefore, range, "")?,
        }
    }
    // It is no XML at all. With its text dropped, the error would say that it is empty.
    *mends = Mends::default();
    Ok(None)
}

/// After the white space, comments and instructions that may follow the root.
fn start_of_junk(tokens: Tokens<'_>) -> usize {
    let (text, start) = (tokens.text, tokens.offset);
    let allowed =
        tokens.take_while(|(token, range)| *token == Token::Aside || trim_space(&text[range.clone()]).is_empty());
    allowed.last().map_or(start, |(_, range)| range.end)
}

/// Whether a second document follows, or the siblings of what only seemed to be the root. Dropping those would lose
/// data.
fn is_more_of_the_document(tokens: Tokens<'_>, root: &str, is_leaf: bool) -> bool {
    let (text, mut depth, mut has_elements) = (tokens.text, 0usize, false);
    for (token, range) in tokens {
        match token {
            Token::Start { name, .. } if name == root || (is_leaf && depth == 0 && !is_one_of(name, &HTML_NAMES)) => {
                return true;
            }
            Token::Start { is_empty, .. } => (depth, has_elements) = (depth + usize::from(!is_empty), true),
            Token::End if depth > 0 => depth -= 1,
            Token::End => {
                let name = text[range].trim_matches(['<', '/', '>']).trim_end();
                if has_elements && !["body", "html"].contains(&name) {
                    return true;
                }
            }
            _ => {}
        }
    }
    false
}
