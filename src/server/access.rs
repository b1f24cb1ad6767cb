//! Who may do what.

use ring::digest::{SHA256, digest};
use serde::Deserialize;
use toml::Spanned;

use crate::backend::request::{Inspection, Request};
use crate::collections::{Map, Set};
use crate::engine::Command;
use crate::engine::names::{check_filter, check_subscription_id};
use crate::error::{Code, Error, Result, quoted, refuse};
use crate::twig::Filter;

const SECRET_BYTES_MIN: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Role {
    Publisher,
    Subscriber,
    Operator,
}

#[derive(Clone, Debug)]
pub(crate) struct Caller {
    /// Owns the subscriptions that it makes, and can alter no others. An unconfined operator has none.
    pub name: Option<std::sync::Arc<str>>,
    pub role: Role,
    pub documents: Filter,
}

impl Caller {
    /// Anyone, where there are no tokens.
    pub const TRUSTED: Self = Self { name: None, role: Role::Operator, documents: Filter::ALL };

    /// An operator has every role.
    pub fn require(&self, role: Role) -> Result<()> {
        if self.role != role && self.role != Role::Operator {
            refuse!(
                Forbidden,
                "{}",
                format!("this needs the role {role:?}, and the token has {:?}", self.role).to_lowercase()
            );
        }
        Ok(())
    }

    /// The documents that are both wanted and allowed.
    pub fn confine(&self, wanted: &str) -> Result<Filter> {
        check_filter(wanted)?;
        self.documents.intersection(&Filter(wanted.into())).ok_or_else(|| self.outside(wanted))
    }

    fn outside(&self, documents: &str) -> Error {
        Error::new(
            Code::Forbidden,
            format!(
                "the token is confined to {}, which does not cover {}",
                quoted(&self.documents.0),
                quoted(documents)
            ),
        )
    }

    pub fn check_document(&self, doc: &str) -> Result<()> {
        if self.documents == Filter::ALL || self.documents.matches(doc) { Ok(()) } else { Err(self.outside(doc)) }
    }

    pub fn check_within(&self, documents: &str) -> Result<()> {
        if self.documents.covers(&Filter(documents.into())) { Ok(()) } else { Err(self.outside(documents)) }
    }

    /// Refuses the request, or narrows it to what the caller may see and marks what it may alter.
    pub fn permit(&self, request: &mut Request) -> Result<()> {
        let (command, acting_as) = match request {
            Request::Command { command, acting_as } => (command, acting_as),
            Request::Inspect(inspection) => return self.permit_inspection(inspection),
        };
        match command {
            Command::Put(_) | Command::Patch(_) | Command::Remove(_) => self.require(Role::Publisher)?,
            Command::Subscribe(_) | Command::Unsubscribe { .. } | Command::Status(_) => {
                self.require(Role::Subscriber)?
            }
            Command::Stats => self.require(Role::Operator)?,
            Command::Get { .. } | Command::Query(_) => {}
        }
        if let (Command::Subscribe(subscribe), Some(name)) = (&mut *command, &self.name) {
            if subscribe.documents == ">" {
                subscribe.documents = self.documents.0.to_string();
            }
            check_filter(&subscribe.documents).and_then(|()| self.check_within(&subscribe.documents))?;
            if **subscribe.owner.get_or_insert_with(|| name.to_string()) != **name {
                refuse!(Forbidden, "only an unconfined operator can name another `owner`");
            }
        }
        *acting_as = self.name.as_deref().filter(|_| command.document().is_none()).map(Into::into);
        command.document().map_or(Ok(()), |doc| self.check_document(doc))
    }

    fn permit_inspection(&self, inspection: &mut Inspection) -> Result<()> {
        if !matches!(inspection, Inspection::Documents(_)) {
            self.require(Role::Subscriber)?;
        }
        if let Inspection::Documents(page) | Inspection::Subscriptions(page) | Inspection::Matches(_, page) = inspection
        {
            page.documents = self.confine(&page.documents.0)?;
        }
        Ok(())
    }
}

/// Secrets are kept only as digests, so that neither a look-up's timing nor a debug print can show one.
pub(crate) struct Tokens(Map<Vec<u8>, Caller>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TokenFile {
    token: Vec<TokenEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TokenEntry {
    name: Spanned<String>,
    secret: String,
    role: Role,
    documents: Option<String>,
}

impl Tokens {
    /// Errors give a place, and quote nothing of the file.
    pub fn parse(text: &str) -> Result<Self> {
        let fault = |message: &str, offset| Error::new(Code::BadRequest, message).at(text, offset);
        let file: TokenFile = toml::from_str(text).map_err(|error| {
            let expected = "expected [[token]] tables of `name`, `secret`, `role` (publisher, subscriber or operator) and optionally `documents`";
            fault(expected, error.span().map_or(0, |span| span.start))
        })?;
        let (mut callers, mut secrets) = (Map::default(), Set::default());
        for TokenEntry { name, secret, role, documents } in file.token {
            let documents = Filter(documents.as_deref().unwrap_or(">").into());
            let checks = [
                (check_subscription_id(name.get_ref()).is_ok(), "a token's name has only A-Z a-z 0-9 _ -"),
                (check_filter(&documents.0).is_ok(), "this token's `documents` is not a document filter"),
                (
                    secret.len() >= SECRET_BYTES_MIN && secret.bytes().all(|byte| byte.is_ascii_graphic()),
                    "a secret has at least 16 visible ASCII characters",
                ),
                (secrets.insert(secret.clone()), "this token's secret is that of another"),
            ];
            if let Some((_, message)) = checks.iter().find(|(holds, _)| !holds) {
                return Err(fault(message, name.span().start));
            }
            let name = (role != Role::Operator || documents != Filter::ALL).then(|| name.into_inner().into());
            callers.insert(digest(&SHA256, secret.as_bytes()).as_ref().to_vec(), Caller { name, role, documents });
        }
        Ok(Self(callers))
    }

    /// `authorization` is the header's value.
    pub fn identify(&self, authorization: Option<&[u8]>) -> Result<Caller> {
        let bearer = authorization
            .and_then(|value| value.split_at_checked(7))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "));
        let Some((_, secret)) = bearer else { refuse!(Unauthorized, "send a token, as `Authorization: Bearer …`") };
        match self.0.get(digest(&SHA256, secret.trim_ascii()).as_ref()) {
            Some(caller) => Ok(caller.clone()),
            None => refuse!(Unauthorized, "the token is not known"),
        }
    }
}
