//! `current-dateTime()` and `modified()`, and when the time alone can next change what was evaluated.
//!
//! A value **drifts** if it is the current time, moved or scaled by something fixed. Where such a value is compared, or
//! cut down to its hour or day, the moment of the next change is computed. After any other use it is the next second.

use super::ast::{Expr, Operation};
use super::eval::{Context, Evaluator, Outcome};
use super::item::{Item, Items, Scale};
use super::operators::Arithmetic;
use super::signature::Function;
use super::time::{DAY, HOUR, Instant, MINUTE, SECOND, Time};
use crate::agenda::{Micros, NEVER};

/// How fast a value drifts is found by also computing it for so much later.
const LOOK_AHEAD: Micros = DAY;

/// 0 stands for a time that is not known, which is the empty sequence.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Clock {
    pub now: Micros,
    /// Of the document's last write.
    pub modified: Micros,
}

/// Until when all that an evaluator has answered stays true, if no node changes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Validity {
    pub until: Micros,
    pub ends_with_next_write: bool,
}

impl Validity {
    pub const LASTING: Self = Self { until: NEVER, ends_with_next_write: false };
}

/// One side of a comparison.
pub(super) struct Side<'a> {
    pub items: Items<'a>,
    /// If its one item drifts: what that will be after [`LOOK_AHEAD`].
    pub later: Option<Item<'a>>,
}

impl Clock {
    /// The constant for a call of [`Function::Now`] or [`Function::Modified`].
    pub(super) fn constant(self, function: Function) -> Expr {
        let time = time_at(if function == Function::Now { self.now } else { self.modified });
        time.map_or_else(|| Expr::apply(Operation::Sequence, Vec::new()), Expr::Time)
    }
}

fn time_at(micros: Micros) -> Option<Time> {
    Instant::in_utc(0.0).filter(|_| micros != 0)?.after(micros).map(Time::Instant)
}

impl Function {
    pub(super) fn reads_clock(self) -> bool {
        matches!(self, Self::Now | Self::Modified)
    }

    /// For one that cuts a time down: the length of the stretches in which its result stays the same.
    fn unit(self) -> Option<Micros> {
        match self {
            Self::AsDate | Self::Year | Self::Month | Self::Day => Some(DAY),
            Self::Hours => Some(HOUR),
            Self::Minutes => Some(MINUTE),
            _ => None,
        }
    }
}

impl Expr {
    pub fn reads_clock(&self) -> bool {
        self.contains(&|part| matches!(part, Self::Call(function, _) if function.reads_clock()))
    }

    pub fn reads_current_time(&self) -> bool {
        self.contains(&|part| matches!(part, Self::Call(Function::Now, _)))
    }

    #[inline]
    fn drifts(&self) -> bool {
        match self {
            Self::Call(Function::Now, _) => true,
            Self::Call(Function::AsDateTime | Function::AsDuration, operand) => operand[0].drifts(),
            Self::Apply(Operation::CalculateTimes(arithmetic), _, pair) => {
                let (left, right) = (pair[0].drifts(), pair[1].drifts());
                match arithmetic {
                    Arithmetic::Add | Arithmetic::Subtract => left || right,
                    Arithmetic::Multiply => left != right,
                    Arithmetic::Divide => left && !right,
                    Arithmetic::Modulo | Arithmetic::DivideWhole => false,
                }
            }
            _ => false,
        }
    }

    /// Whether it uses the current time in a way that must be evaluated again every second.
    pub fn ticks_every_second(&self) -> bool {
        let foresees = match self {
            Self::Call(Function::Now, _) => return true,
            Self::Compare(..) | Self::Apply(Operation::CompareValues(_), ..) => true,
            Self::Call(function, _) => function.unit().is_some(),
            _ => false,
        };
        self.parts().any(|part| if foresees { part.ticks_beside_its_drift() } else { part.ticks_every_second() })
    }

    fn ticks_beside_its_drift(&self) -> bool {
        if self.drifts() { self.parts().any(Self::ticks_beside_its_drift) } else { self.ticks_every_second() }
    }
}

impl<'a> Evaluator<'a> {
    pub(super) fn read_clock(&self, function: Function) -> Option<Item<'a>> {
        let Clock { now, modified } = self.clock;
        if function == Function::Now {
            self.expire_at(if now == 0 { 1 } else { now - now % SECOND + SECOND });
            return time_at(now).map(Item::Time);
        }
        self.validity.update(|validity| Validity { ends_with_next_write: true, ..validity });
        // The first tick dates the documents that came before it.
        self.expire_at(if modified == 0 { 1 } else { NEVER });
        time_at(modified).map(Item::Time)
    }

    fn expire_at(&self, time: Micros) {
        let time = time.max(self.clock.now + 1);
        self.validity.update(|validity| Validity { until: validity.until.min(time), ..validity });
    }

    /// The caller must foresee the changes of a side that drifts.
    #[inline]
    pub(super) fn side(&self, expr: &'a Expr, context: Context) -> Outcome<Side<'a>> {
        if self.clock.now == 0 || !expr.drifts() {
            return Ok(Side { items: self.items(expr, context)?, later: None });
        }
        let [now, later] = self.now_and_later(expr, context)?;
        Ok(Side { items: now.into_iter().collect(), later })
    }

    fn now_and_later(&self, expr: &'a Expr, context: Context) -> Outcome<[Option<Item<'a>>; 2]> {
        self.spend(expr.size())?;
        Ok(match expr {
            _ if !expr.drifts() => {
                let fixed = self.first_value(expr, context)?;
                [fixed.clone(), fixed]
            }
            Expr::Call(Function::Now, _) => {
                [0, LOOK_AHEAD].map(|ahead| time_at(self.clock.now + ahead).map(Item::Time))
            }
            Expr::Call(cast, operand) => self.now_and_later(&operand[0], context)?.map(|item| item?.cast(*cast)),
            Expr::Apply(Operation::CalculateTimes(arithmetic), _, pair) => {
                let (left, right) = (self.now_and_later(&pair[0], context)?, self.now_and_later(&pair[1], context)?);
                let results = [0, 1].map(|when| left[when].as_ref()?.calculate(*arithmetic, right[when].as_ref()?));
                if matches!(results[0], Some(Item::Time(Time::Instant(Instant { is_date: true, .. })))) {
                    // A date does not drift: it jumps by whole days.
                    self.read_clock(Function::Now);
                }
                results
            }
            _ => unreachable!("nothing else drifts"),
        })
    }

    /// For sides whose items are values. A comparison can change only where two of them meet.
    #[inline]
    pub(super) fn foresee_meetings(&self, left: &Side<'a>, right: &Side<'a>) {
        if left.later.is_none() && right.later.is_none() {
            return;
        }
        for (one, other) in left.items.iter().flat_map(|one| right.items.iter().map(move |other| (one, other))) {
            let later = distance(left.later.as_ref().unwrap_or(one), right.later.as_ref().unwrap_or(other));
            let Some((now, later)) = distance(one, other).zip(later) else { continue };
            let wait = now / (now - later) * LOOK_AHEAD as f64;
            // A little early, for what rounding has done. The next evaluation comes closer.
            if wait > -2.0 {
                self.expire_at(self.clock.now.saturating_add((wait * (1.0 - 1e-9) - 1.0) as Micros));
            }
        }
    }

    /// The argument of a cast, or of a function that takes a part of a date.
    pub(super) fn value_to_convert(
        &self,
        function: Function,
        expr: &'a Expr,
        context: Context,
    ) -> Outcome<Option<Item<'a>>> {
        let Some(unit) = function.unit().filter(|_| self.clock.now != 0 && expr.drifts()) else {
            return self.first_value(expr, context);
        };
        let [now, later] = self.now_and_later(expr, context)?;
        match [&now, &later].map(|item| item.as_ref().and_then(Item::instant)) {
            [Some(now), Some(later)] if later.micros - now.micros == LOOK_AHEAD => {
                self.expire_at(self.clock.now + unit - now.local_micros().rem_euclid(unit));
            }
            [None, _] => {}
            _ => drop(self.read_clock(Function::Now)),
        }
        Ok(now)
    }
}

fn distance(left: &Item<'_>, right: &Item<'_>) -> Option<f64> {
    let scale = match (left, right) {
        (Item::Time(time), _) | (_, Item::Time(time)) => Scale::of(*time),
        _ => Scale::Number,
    };
    Some(left.on(scale)? - right.on(scale)?)
}
