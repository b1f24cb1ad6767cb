//! Which addresses a service may call: public ones, and those that its operator has named.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::LazyLock;

use ipnet::IpNet;

use crate::error::{Code, Error, Result, quoted};

/// From IANA's registries of special-purpose addresses, with multicast.
const NOT_PUBLIC: [&str; 19] = [
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    // Azure's services for its guests.
    "168.63.129.16/32",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.0.0.0/24",
    "192.0.2.0/24",
    "192.88.99.0/24",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "198.51.100.0/24",
    "203.0.113.0/24",
    "224.0.0.0/3",
    "2001::/23",
    "2001:db8::/32",
    "2002::/16",
    "3fff::/20",
];

/// One value of `--allow-outbound`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Allowed {
    /// Whatever it resolves to.
    Host(String),
    Block(IpNet),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Guard(pub Vec<Allowed>);

impl std::str::FromStr for Allowed {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let address = || text.trim_matches(['[', ']']).parse::<IpAddr>().ok().map(|it| it.to_canonical().into());
        if let Some(block) = text.parse().ok().or_else(address) {
            return Ok(Self::Block(block));
        }
        let is_name = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
        if !is_name || !text.contains(char::is_alphabetic) {
            return Err("expected a host, an address or a CIDR block, without a scheme or a port");
        }
        Ok(Self::Host(plain_name(text)))
    }
}

fn plain_name(host: &str) -> String {
    host.trim_end_matches('.').to_ascii_lowercase()
}

impl Guard {
    /// `name` is the host name that has resolved to the address, if any has.
    pub fn check(&self, name: Option<&str>, address: IpAddr) -> Result<()> {
        let allows = |allowed: &Allowed| match allowed {
            Allowed::Host(host) => name.is_some_and(|name| plain_name(name) == *host),
            Allowed::Block(block) => block.contains(&address.to_canonical()),
        };
        if is_public(address) || self.0.iter().any(allows) {
            return Ok(());
        }
        // What a name resolves to inside is not the caller's to learn.
        let host = name.map_or_else(|| address.to_string(), Into::into);
        let message = format!("{} is not a public address, and --allow-outbound does not name it", quoted(&host));
        Err(Error::new(Code::Forbidden, message))
    }
}

fn is_public(address: IpAddr) -> bool {
    static BLOCKS: LazyLock<[IpNet; 19]> = LazyLock::new(|| NOT_PUBLIC.map(|it| it.parse().expect("it is a block")));
    let address = match address.to_canonical() {
        IpAddr::V6(address) if is_nat64(address) => Ipv4Addr::from_bits(address.to_bits() as u32).into(),
        // Only 2000::/3 is handed out.
        IpAddr::V6(address) if address.segments()[0] >> 13 != 1 => return false,
        address => address,
    };
    !BLOCKS.iter().any(|block| block.contains(&address))
}

/// Its last four bytes are the address that a gateway calls.
fn is_nat64(address: Ipv6Addr) -> bool {
    address.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(flags: &[&str], name: Option<&str>, address: &str) -> bool {
        Guard(flags.iter().map(|flag| flag.parse().unwrap()).collect()).check(name, address.parse().unwrap()).is_ok()
    }

    #[test]
    fn what_the_standard_library_knows_as_special_is_refused_in_every_spelling() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut public = 0;
        for _ in 0..200_000 {
            let address = Ipv4Addr::from_bits(rng.u32(..) & if rng.bool() { u32::MAX } else { 0xffff_0300 });
            let special =
                [Ipv4Addr::is_loopback, Ipv4Addr::is_private, Ipv4Addr::is_link_local, Ipv4Addr::is_multicast];
            let is_special = special.iter().any(|test| test(&address)) || address.is_documentation();
            let verdict = is_public(address.into());
            assert!(!(is_special && verdict), "{address}");
            public += usize::from(verdict);
            let nat64 = Ipv6Addr::from_bits(0x0064_ff9b << 96 | u128::from(address.to_bits()));
            assert_eq!([address.to_ipv6_mapped(), nat64].map(|it| is_public(it.into())), [verdict; 2], "{address}");
            let six_to_four = Ipv6Addr::from_bits(0x2002 << 112 | u128::from(address.to_bits()) << 80);
            assert!(!is_public(address.to_ipv6_compatible().into()) && !is_public(six_to_four.into()), "{address}");
        }
        assert!((165_000..175_000).contains(&public), "{public}");
    }

    #[test]
    fn the_ranges_end_where_they_should() {
        let refused = "0.0.0.0 100.64.0.0 100.127.255.255 172.31.255.255 198.19.0.1 255.255.255.255 :: ::1 fc00::1 \
                       fdff::1 fe80::1 fec0::1 ff02::1 2001::1 2001:db8::1 64:ff9b:1::1";
        refused.split(' ').for_each(|address| assert!(!allows(&[], None, address), "{address}"));
        let public = "1.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 223.255.255.255 2001:200::1 2a00::1";
        public.split(' ').for_each(|address| assert!(allows(&[], None, address), "{address}"));
    }

    #[test]
    fn a_flag_allows_only_what_it_names() {
        assert!(allows(&["10.1.0.0/16"], Some("any.example"), "10.1.2.3"));
        assert!(allows(&["10.1.0.0/16"], None, "::ffff:10.1.2.3"));
        assert!(!allows(&["10.1.0.0/16"], None, "10.2.0.1"));
        assert!(allows(&["[::1]"], None, "::1") && !allows(&["127.0.0.1"], None, "127.0.0.2"));
        assert!(allows(&["Feeds.Internal"], Some("feeds.internal."), "10.0.0.1"));
        assert!(!allows(&["feeds.internal"], Some("x.feeds.internal"), "10.0.0.1"));
        assert!(!allows(&["localhost"], None, "127.0.0.1"));
        for flag in ["", "http://host", "host:80", "10.0.0.0/33", "10.0.0", "*"] {
            assert!(flag.parse::<Allowed>().is_err(), "{flag}");
        }
    }
}
