//! For a service: which request created each document, and for which token it counts.

use std::sync::Arc;

use crate::collections::Map;
use crate::record::DocumentFact;

#[derive(Default)]
pub(super) struct Origins {
    /// By the document's slot. An engine on its own has none.
    by_slot: Vec<Origin>,
    /// The first is for documents that count for no token.
    accounts: Vec<Account>,
    /// By the token's name, and by partition.
    numbers: Map<Arc<str>, Map<usize, u32>>,
}

#[derive(Clone, Copy, Default)]
struct Origin {
    stamp: u64,
    account: u32,
    /// What the document has added to its account.
    bytes: u32,
}

/// One token's documents in one partition.
#[derive(Default)]
struct Account {
    name: Arc<str>,
    bytes: u64,
}

impl Origins {
    fn of(&self, slot: u32) -> Origin {
        self.by_slot.get(slot as usize).copied().unwrap_or_default()
    }

    /// The stamp and the token's name, which is empty if there is none.
    pub fn get(&self, slot: u32) -> (u64, &str) {
        let Origin { stamp, account, .. } = self.of(slot);
        (stamp, self.accounts.get(account as usize).map_or("", |account| &account.name))
    }

    pub fn to_stored(&self, slot: u32) -> Option<DocumentFact<'_>> {
        Some(self.get(slot))
            .filter(|&origin| origin != (0, ""))
            .map(|(stamp, name)| DocumentFact::Origin { stamp, name })
    }

    pub fn set(&mut self, slot: u32, stamp: u64, name: &str, partition: usize, bytes: usize) {
        let (old, account) = (self.of(slot), self.number_of(name, partition));
        let new = Origin { stamp, account, bytes: bytes.try_into().unwrap_or(u32::MAX) };
        self.accounts[old.account as usize].bytes -= u64::from(old.bytes);
        self.accounts[account as usize].bytes += u64::from(new.bytes);
        self.by_slot.resize(self.by_slot.len().max(slot as usize + 1), Origin::default());
        self.by_slot[slot as usize] = new;
    }

    fn number_of(&mut self, name: &str, partition: usize) -> u32 {
        if self.accounts.is_empty() {
            self.accounts.push(Account::default());
        }
        if name.is_empty() {
            return 0;
        }
        self.find(name, partition).unwrap_or_else(|| {
            let (name, number) = (Arc::<str>::from(name), self.accounts.len() as u32);
            self.accounts.push(Account { name: name.clone(), bytes: 0 });
            self.numbers.entry(name).or_default().insert(partition, number);
            number
        })
    }

    fn find(&self, name: &str, partition: usize) -> Option<u32> {
        self.numbers.get(name)?.get(&partition).copied()
    }
}

#[cfg(feature = "service")]
impl Origins {
    pub fn bytes_in(&self, slot: u32) -> u64 {
        self.of(slot).bytes.into()
    }

    pub fn clear(&mut self, slot: u32) {
        self.set(slot, 0, "", 0, 0);
    }

    pub fn bytes_of(&self, name: &str, partition: usize) -> u64 {
        self.find(name, partition).map_or(0, |number| self.accounts[number as usize].bytes)
    }

    /// The bytes of each token in each partition.
    pub fn usage(&self) -> impl Iterator<Item = (&Arc<str>, usize, u64)> {
        self.numbers.iter().flat_map(move |(name, numbers)| {
            numbers.iter().map(move |(&partition, &number)| (name, partition, self.accounts[number as usize].bytes))
        })
    }

    /// Also of the documents of no token.
    pub fn bytes_in_all(&self) -> u64 {
        self.accounts.iter().map(|account| account.bytes).sum()
    }
}
