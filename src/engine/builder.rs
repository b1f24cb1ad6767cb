//! Makes an engine: an empty one, or one that goes on from a saved state.

use super::Engine;
use super::event::Event;
use super::log::Log;
use super::recovery::Recovery;
use super::save::SAVED_WORDS;
use super::settings::EngineSettings;
use crate::error::Result;
use crate::limits::Limits;
use crate::probe::Strategy;
use crate::record::{check_format, damaged};

/// Earlier formats had no saved engines.
const FIRST_SAVED_FORMAT: u32 = 2;

/// Sets up an [`Engine`]; see [`Engine::builder`].
#[derive(Clone, Debug, Default)]
#[must_use]
#[non_exhaustive]
pub struct EngineBuilder {
    settings: EngineSettings,
}

/// An engine that goes on from a saved state.
#[derive(Debug)]
#[non_exhaustive]
pub struct Restored {
    /// The engine.
    pub engine: Engine,
    /// For subscribers, where this version answers a pattern differently from the version that saved the state.
    /// Usually there are none.
    pub events: Vec<Event>,
}

impl Engine {
    /// Starts from the default strategy and limits.
    ///
    /// ```
    /// use twigwatch::{Engine, Limits, Strategy};
    ///
    /// let limits = Limits::builder().subscriptions_max(1000).build()?;
    /// let engine = Engine::builder().strategy(Strategy::NodeMatch).limits(limits).build()?;
    /// assert_eq!(engine.stats().documents, 0);
    /// # Ok::<(), twigwatch::Error>(())
    /// ```
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }

    /// Reads what [`Engine::save`] wrote, with the default strategy and limits.
    ///
    /// ```
    /// use twigwatch::{Engine, Put};
    ///
    /// let mut engine = Engine::default();
    /// engine.put(&Put::new("shop", "<shop/>"))?;
    /// let restored = Engine::restore(&engine.save())?;
    /// assert_eq!(restored.engine.get("shop")?, engine.get("shop")?);
    /// # Ok::<(), twigwatch::Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`EngineBuilder::restore`].
    pub fn restore(saved: &[u8]) -> Result<Restored> {
        Self::builder().restore(saved)
    }
}

impl EngineBuilder {
    /// Which nodes keep probes.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.settings.strategy = strategy;
        self
    }

    /// The bounds on input and work.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.settings.limits = limits;
        self
    }

    /// An empty engine.
    ///
    /// # Errors
    /// [`Code::BadRequest`](crate::Code::BadRequest), naming a limit that is out of its range.
    pub fn build(self) -> Result<Engine> {
        self.settings.limits.check()?;
        Ok(Engine { settings: self.settings, ..Engine::default() })
    }

    /// An engine with the state that [`Engine::save`] wrote. The limits apply to later commands only. Checksums find
    /// damage, but they do not make it safe to restore bytes that a stranger has made up: those can cause a panic.
    ///
    /// # Errors
    /// [`Code::BadRequest`](crate::Code::BadRequest) if the bytes are damaged or cut short, if a later version wrote
    /// them, or if a limit is out of its range.
    pub fn restore(self, saved: &[u8]) -> Result<Restored> {
        self.settings.limits.check()?;
        let recovered = read_saved(saved).and_then(|recovery| Engine::recover(recovery, self.settings, &()));
        let (engine, events) = recovered.map_err(|error| error.within("the saved engine"))?;
        Ok(Restored { engine: Engine { log: Log::default(), ..engine }, events })
    }
}

fn read_saved(saved: &[u8]) -> Result<Recovery> {
    let (first_line, records) = saved.split_at(memchr::memchr(b'\n', saved).map_or(0, |end| end + 1));
    let version = str::from_utf8(first_line).ok().and_then(|line| line.strip_prefix(SAVED_WORDS)?.trim().parse().ok());
    let version = version.filter(|&version| version >= FIRST_SAVED_FORMAT);
    check_format(version.ok_or_else(|| damaged("these bytes are not from `Engine::save`"))?)?;
    let mut recovery = Recovery::default();
    recovery.read(records, |_| true)?;
    if recovery.has_ended { Ok(recovery) } else { Err(damaged("it is cut short")) }
}
