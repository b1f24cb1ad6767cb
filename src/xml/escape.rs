//! Text to markup that reads back as the same text.

pub(crate) fn escape_text(text: &str, out: &mut String) {
    escape(text, out, |byte| matches!(byte, b'<' | b'>' | b'&' | b'\r'));
}

/// For a value between double quotes. White space is escaped, since a reader would turn it into spaces.
pub(crate) fn escape_attribute(value: &str, out: &mut String) {
    escape(value, out, |byte| matches!(byte, b'<' | b'&' | b'"' | b'\t' | b'\n' | b'\r'));
}

fn escape(mut text: &str, out: &mut String, special: impl Fn(u8) -> bool) {
    while let Some(at) = text.bytes().position(&special) {
        out.push_str(&text[..at]);
        out.push_str(match text.as_bytes()[at] {
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'&' => "&amp;",
            b'"' => "&quot;",
            b'\t' => "&#9;",
            b'\n' => "&#10;",
            _ => "&#13;",
        });
        text = &text[at + 1..];
    }
    out.push_str(text);
}
