//! What is said on standard error. The service names the fields of its commands, and these messages name the flags.

use std::fmt::Display;
use std::sync::OnceLock;

use console::{StyledObject, style};

use super::terminal::printable;

/// Those of the command that is running, without their dashes.
static FLAGS: OnceLock<Vec<String>> = OnceLock::new();

pub(super) fn use_flags_of(command: &clap::Command) {
    // `--url` is the service's, where the field `url` is a source's or a webhook's.
    let longs = command.get_arguments().filter_map(clap::Arg::get_long).filter(|&long| long != "url");
    let _ = FLAGS.set(longs.map(Into::into).collect());
}

pub(super) fn note(message: impl Display) {
    eprintln!("{}", shown(message));
}

pub(super) fn warn(message: impl Display) {
    eprintln!("{} {}", warning_label().for_stderr(), shown(message));
}

/// For a warning that is part of a command's result, and so goes to standard output.
pub(super) fn warning_line(message: impl Display) -> String {
    format!("{} {}", warning_label(), shown(message))
}

fn warning_label() -> StyledObject<&'static str> {
    style("warning:").yellow().bold()
}

/// A warning about a file or a URL.
pub(super) fn warn_about(place: impl Display, message: impl Display) {
    eprint!("{}: ", printable(&place.to_string()));
    warn(message);
}

/// As one line.
pub(super) fn shown(message: impl Display) -> String {
    printable(&with_flags(&message.to_string(), FLAGS.get().map_or(&[], |flags| flags)))
}

/// Messages have fields in backticks, and users' text in double quotes.
fn with_flags(message: &str, flags: &[String]) -> String {
    let (mut shown, mut rest) = (String::new(), message);
    while let Some(start) = rest.find(['`', '"']) {
        let (before, marked) = rest.split_at(start);
        let (span, after) = marked.split_at(span_length(marked));
        // `for` is also a word of patterns and templates. As a field, it is the subject of its message.
        let is_keyword = span == "`for`" && !after.starts_with(" is ");
        let field = span.strip_prefix('`').and_then(|span| span.strip_suffix('`')).filter(|_| !is_keyword);
        shown += before;
        shown += field.and_then(|field| flag_for(field, flags)).as_deref().unwrap_or(span);
        rest = after;
    }
    shown + rest
}

/// Through the mark that closes the first one, or else to the end.
fn span_length(marked: &str) -> usize {
    let bytes = marked.as_bytes();
    let mut index = 1;
    while index < bytes.len() && bytes[index] != bytes[0] {
        index += if bytes[index] == b'\\' { 2 } else { 1 };
    }
    bytes.len().min(index + 1)
}

/// For a field such as `include_xml`, `namespaces`, `secret` or `"notify": "nodes"`.
fn flag_for(field: &str, flags: &[String]) -> Option<String> {
    if let Some((name, value)) = field.split_once(": ") {
        return Some(format!("{} {}", flag_for(name.trim_matches('"'), flags)?, value.trim_matches('"')));
    }
    let name = field.replace('_', "-");
    let singular = name.strip_suffix('s').unwrap_or(&name);
    let is_for_it = |flag: &&String| **flag == name || flag.strip_prefix("webhook-").unwrap_or(flag) == singular;
    flags.iter().find(is_for_it).map(|flag| format!("--{flag}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_become_flags_and_all_else_stays() {
        let flags = ["namespace", "notify", "include-xml", "for", "webhook", "webhook-secret"].map(String::from);
        let cases = [
            ("add it to `namespaces`", "add it to --namespace"),
            (r#"`include_xml` needs `"notify": "nodes"`: so"#, "--include-xml needs --notify nodes: so"),
            ("`webhook`: `secret` is `whsec_`", "--webhook: --webhook-secret is `whsec_`"),
            ("`for` is ten years at most", "--for is ten years at most"),
            ("use `variables`, or `for`", "use `variables`, or `for`"),
            (r#"the text "a \" `notify`" in `notify`"#, r#"the text "a \" `notify`" in --notify"#),
            ("a lone ` or \" \\", "a lone ` or \" \\"),
        ];
        cases.into_iter().for_each(|(message, expected)| assert_eq!(with_flags(message, &flags), expected));
    }
}
