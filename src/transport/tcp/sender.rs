//! The loss-recovery engine that every TCP-like protocol shares.

use super::ledger::{Alarm, Ledger};
use super::rto::Rto;
use super::scoreboard::DUP_THRESH;
use super::{AckInfo, Cause, Congestion, CongestionControl, Recovery, TcpConfig, Window};
use crate::packet::{Ack, Data, Ecn, Reply};
use crate::transport::{Backlog, Learnt, Segment};
use crate::units::{Size, Time};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Open,
    FastRecovery,
    /// Resending after a timeout.
    Restart,
}

/// Why [`TcpSender::poll`] last gave nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
enum BlockedBy {
    Window,
    Pacing,
    Application,
}

/// A packet that goes at once, whatever the window.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Urgent {
    FirstUnacked,
    TailProbe,
}

pub(crate) struct TcpSender {
    control: Box<dyn CongestionControl>,
    window: Window,
    /// Present with SACK recovery.
    ledger: Option<Box<Ledger>>,
    rto: Rto,
    timer: Time,
    /// The first unacknowledged packet.
    unacked: u64,
    /// The next to send. Without SACK it goes back after a timeout.
    next: u64,
    /// The first never sent.
    high: u64,
    /// `high` when recovery began: RFC 6582's "recover", RFC 6675's RecoveryPoint.
    recover: u64,
    /// `high` when the window was last reduced, and why.
    reduced_at: u64,
    reduced_for: Option<Cause>,
    /// The packet being timed for the RTO, and when it left; `Time::NEVER` if none (RFC 6298 §3).
    timed: (u64, Time),
    last_sent: Time,
    paced_until: Time,
    /// The payload of the newest packet: only a transfer's last can be short.
    newest_payload: u16,
    marks: u16,
    duplicate_acks: u32,
    /// How far the flight may exceed the window in fast recovery (RFC 5681 §3.2, steps 3 and 4; RFC 6937).
    inflation: i32,
    phase: Phase,
    blocked: BlockedBy,
    urgent: Option<Urgent>,
    send_cwr: bool,
    /// Waiting out the timer after an ECN echo at a window of one packet.
    holding: bool,
    /// How many such echoes have come in a row.
    holds: u8,
}

impl TcpSender {
    pub fn new(config: &TcpConfig) -> Self {
        Self {
            control: (config.control)(),
            window: Window { size: config.initial_window, threshold: f64::INFINITY },
            ledger: Ledger::new(config.features),
            rto: Rto::new(config),
            timer: Time::NEVER,
            unacked: 0,
            next: 0,
            high: 0,
            recover: 0,
            reduced_at: 0,
            reduced_for: None,
            timed: (0, Time::NEVER),
            last_sent: Time::ZERO,
            paced_until: Time::ZERO,
            newest_payload: 0,
            marks: 0,
            duplicate_acks: 0,
            inflation: 0,
            phase: Phase::Open,
            blocked: BlockedBy::Application,
            urgent: None,
            send_cwr: false,
            holding: false,
            holds: 0,
        }
    }

    pub fn window(&self) -> f64 {
        self.window.size
    }

    pub fn has_outstanding(&self) -> bool {
        self.unacked < self.high
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        let timer = self.ledger.as_ref().map_or(self.timer, |ledger| self.timer.min(ledger.deadline()));
        if self.blocked == BlockedBy::Pacing { timer.min(self.paced_until) } else { timer }
    }

    /// `answered` is when the receiver sent the ACK, on its own clock.
    #[inline]
    pub fn on_ack(&mut self, config: &TcpConfig, now: Time, ack: &Ack, answered: Time) -> Option<Learnt> {
        if ack.next > self.high || ack.echo > now {
            return None;
        }
        let rtt = now - ack.echo - ack.held();
        if ack.next < self.unacked {
            return Some(Learnt { rtt, confirmed: 0 });
        }
        let (outstanding, advanced) = (self.high - self.unacked, ack.next - self.unacked);
        let was_recovering = self.phase == Phase::FastRecovery;
        if advanced > 0 {
            self.advance(config, now, ack.next);
        }
        let acked = match &mut self.ledger {
            Some(ledger) => {
                let acked = ledger.on_ack(config, now, ack, &mut self.rto, self.phase != Phase::Open);
                self.recover_by_sack(config, now);
                acked
            }
            None => {
                self.recover_by_counting(config, now, advanced);
                advanced
            }
        };

        // A count that went back belongs to an overtaken ACK.
        let marked = (ack.marks.wrapping_sub(self.marks) as i16).max(0) as u16;
        self.marks = self.marks.wrapping_add(marked);
        let echoed = if config.features.counts_marks { marked > 0 } else { ack.ece };
        if echoed {
            self.on_echo(config, now, outstanding);
        } else {
            self.holds = 0;
        }

        let in_recovery = self.phase == Phase::FastRecovery;
        let mut info = AckInfo {
            now,
            acked,
            marked: marked.into(),
            rtt,
            one_way_nanos: (answered - ack.held()).as_nanos().wrapping_sub(ack.echo.as_nanos()) as i64,
            smoothed_rtt: if self.rto.smoothed == Time::ZERO { rtt } else { self.rto.smoothed },
            in_flight: self.in_flight(),
            in_recovery,
            // RFC 3168 §6.1.2: no growth on an ACK that carries ECN-Echo.
            may_grow: advanced > 0
                && !was_recovering
                && !in_recovery
                && !echoed
                && self.blocked != BlockedBy::Application,
            delivery: None,
        };
        if let Some(ledger) = self.ledger.as_mut().filter(|_| config.features.models_path) {
            info.delivery = ledger.delivery(now, self.phase == Phase::Restart);
        }
        self.control.on_ack(&mut self.window, &info);
        self.bound_window(config);
        if config.features.recovery == Recovery::SackRack {
            self.plan_by_time(config, now, acked, advanced > 0);
        }
        Some(Learnt { rtt, confirmed: acked })
    }

    /// Says whether data timed out.
    #[inline]
    pub fn on_timer(&mut self, config: &TcpConfig, now: Time) -> bool {
        match self.ledger.as_mut().and_then(|ledger| ledger.on_timer(now, self.phase != Phase::Open)) {
            Some(Alarm::Reordering) => {
                self.recover_by_sack(config, now);
                self.plan_by_time(config, now, 0, false);
            }
            Some(Alarm::TailProbe) if !self.holding => {
                (self.urgent, self.timer) = (Some(Urgent::TailProbe), now + self.rto.timeout); // RFC 8985 §7.3
            }
            _ => {}
        }
        if self.timer > now {
            return false;
        }
        (self.timer, self.holding) = (Time::NEVER, false);
        if !self.has_outstanding() {
            return false;
        }
        // The threshold falls once for a window of data, whether for a mark or for the first of several timeouts.
        let repeated = self.unacked < self.reduced_at && self.reduced_for != Some(Cause::Loss);
        self.reduce(config, now, Cause::Timeout, self.high - self.unacked, repeated);
        self.rto.back_off();
        (self.phase, self.recover) = (Phase::Restart, self.high); // RFC 6582 §3.2, step 4; RFC 6675 §5.1
        (self.duplicate_acks, self.inflation, self.urgent) = (0, 0, None);
        self.paced_until = now;
        match &mut self.ledger {
            Some(ledger) => ledger.lose_all(),
            None => self.next = self.unacked,
        }
        true
    }

    #[inline(always)]
    pub fn poll(&mut self, config: &TcpConfig, now: Time, backlog: &mut Backlog) -> Option<Segment> {
        let seq = match self.choose(config, now, backlog) {
            Ok(seq) => seq,
            Err(blocked) => {
                self.blocked = blocked;
                return None;
            }
        };
        let is_retransmission = seq < self.high;
        if is_retransmission {
            self.timed.1 = Time::NEVER; // Karn's rule, RFC 6298 §3
        } else {
            self.note_new_packet(config, now, backlog.take());
        }
        self.next = self.next.max(seq + 1);
        self.last_sent = now;
        // RFC 6298 §5.1. Like Linux, RACK gives a retransmission of the first packet its full time.
        let by_time = config.features.recovery == Recovery::SackRack;
        if self.timer == Time::NEVER || (by_time && seq == self.unacked) {
            self.timer = now + self.rto.timeout;
        }
        if let Some(ledger) = &mut self.ledger {
            ledger.sent(now, seq, is_retransmission, backlog.segment);
            if by_time && self.phase == Phase::Open {
                ledger.arm_probe(config, now, self.rto.smoothed, self.timer);
            }
        }
        if let Some(rate) = self.pacing_rate(config) {
            self.paced_until = now + Time::from_secs_f64(1.0 / rate);
        }
        Some(Segment {
            data: Data {
                seq,
                reply: if config.delayed_ack { Reply::DelayedAck } else { Reply::Ack },
                cwr: !is_retransmission && std::mem::take(&mut self.send_cwr), // RFC 3168 §6.1.2
                rtt: Time::ZERO,
            },
            payload: if seq + 1 == self.high {
                Size::from_bytes(self.newest_payload.into())
            } else {
                backlog.segment
            },
            // RFC 3168 §6.1.5 bans ECT on retransmissions; RFC 8311 §4.3 relaxes that.
            ecn: if is_retransmission && !config.ecn_retransmissions { Ecn::NotEct } else { config.ecn },
            is_retransmission,
        })
    }

    /// Which packet is to go now.
    #[inline(always)]
    fn choose(&mut self, config: &TcpConfig, now: Time, backlog: &Backlog) -> Result<u64, BlockedBy> {
        let receiver_has_room = self.high - self.unacked < config.max_window;
        let fresh = (receiver_has_room && !backlog.is_empty()).then_some(self.high);
        match self.urgent.take() {
            Some(Urgent::FirstUnacked) => return Ok(self.unacked),
            Some(Urgent::TailProbe) => return Ok(fresh.unwrap_or(self.high - 1)), // RFC 8985 §7.3
            None => {}
        }
        if self.holding || self.in_flight() as i64 >= self.window.size as i64 + self.allowance() {
            return Err(BlockedBy::Window);
        }
        let seq = match &mut self.ledger {
            Some(ledger) => ledger.next(fresh, self.phase == Phase::FastRecovery),
            None if self.next < self.high => Some(self.next),
            None => fresh,
        };
        match seq {
            None => Err(BlockedBy::Application),
            Some(_) if self.paced_until > now => Err(BlockedBy::Pacing),
            Some(seq) => Ok(seq),
        }
    }

    #[inline]
    fn in_flight(&self) -> u64 {
        self.ledger.as_ref().map_or(self.next - self.unacked, |ledger| ledger.pipe())
    }

    /// How far past the window the flight may go.
    #[inline]
    fn allowance(&self) -> i64 {
        match self.phase {
            Phase::FastRecovery => self.inflation.into(),
            // Limited transmit, of new data only (RFC 3042 §2).
            _ if self.next == self.high => self.duplicate_acks.min(2).into(),
            _ => 0,
        }
    }

    #[inline]
    fn note_new_packet(&mut self, config: &TcpConfig, now: Time, payload: Size) {
        if !self.has_outstanding() && now - self.last_sent > self.rto.timeout && !config.features.models_path
        {
            self.window.size = self.window.size.min(config.initial_window); // RFC 5681 §4.1
        }
        if self.timed.1 == Time::NEVER {
            self.timed = (self.high, now);
        }
        self.high += 1;
        self.newest_payload = payload.as_bytes() as u16;
    }

    #[inline]
    fn pacing_rate(&self, config: &TcpConfig) -> Option<f64> {
        self.control.pacing_rate().filter(|rate| *rate > 0.0).or_else(|| {
            // Linux's ratios, which leave the window room to grow.
            let ratio = if self.window.size < self.window.threshold / 2.0 { 2.0 } else { 1.2 };
            (config.pacing && self.rto.smoothed > Time::ZERO)
                .then(|| ratio * self.window.size / self.rto.smoothed.as_secs_f64())
        })
    }

    /// The cumulative ACK has moved on to `next`.
    #[inline]
    fn advance(&mut self, config: &TcpConfig, now: Time, next: u64) {
        (self.unacked, self.next) = (next, self.next.max(next));
        (self.duplicate_acks, self.urgent) = (0, None);
        if next > self.timed.0 && self.timed.1 != Time::NEVER {
            self.rto.sample(config, now - std::mem::replace(&mut self.timed.1, Time::NEVER));
        }
        if next >= self.recover
            || (self.phase == Phase::FastRecovery && config.features.recovery == Recovery::Reno)
        {
            (self.phase, self.inflation) = (Phase::Open, 0); // RFC 5681 §3.2, step 6; RFC 6582 §3.2, step 3
        }
        // RFC 6298 §5.2 and §5.3; NewReno thus is RFC 6582's "slow but steady".
        self.timer =
            if self.has_outstanding() || self.holding { now + self.rto.timeout } else { Time::NEVER };
    }

    #[inline]
    fn recover_by_counting(&mut self, config: &TcpConfig, now: Time, advanced: u64) {
        if self.phase == Phase::FastRecovery {
            // RFC 5681 §3.2, step 4; for a partial ACK, RFC 6582 §3.2, step 3.
            self.inflation = self.inflation.saturating_add(1 - advanced as i32);
            if advanced > 0 {
                self.urgent = Some(Urgent::FirstUnacked);
            }
        } else if advanced == 0 && self.has_outstanding() {
            self.duplicate_acks = self.duplicate_acks.saturating_add(1);
            // Going back N after a timeout causes duplicate ACKs that mean no new loss (RFC 6582 §3.2, step 2).
            let echoes_of_timeout = self.reduced_for == Some(Cause::Timeout) && self.unacked <= self.recover;
            if u64::from(self.duplicate_acks) == DUP_THRESH && !echoes_of_timeout {
                self.enter_fast_recovery(config, now);
                (self.urgent, self.inflation) = (Some(Urgent::FirstUnacked), DUP_THRESH as i32); // RFC 5681 §3.2
            }
        }
    }

    #[inline]
    fn recover_by_sack(&mut self, config: &TcpConfig, now: Time) {
        let Some(ledger) = self.ledger.as_mut().filter(|_| self.phase == Phase::Open) else { return };
        if ledger.has_loss() {
            self.urgent = (ledger.next_lost() == Some(self.unacked)).then_some(Urgent::FirstUnacked);
            ledger.begin_recovery(self.window.size);
            self.enter_fast_recovery(config, now); // RFC 6675 §5, step 4
        } else if ledger.probe_repaired_loss() {
            self.reduce(config, now, Cause::Loss, self.window.size as u64, false); // RFC 8985 §7.4
        }
    }

    /// With RACK: sets the flight allowed in fast recovery, or else the time of the next tail loss probe.
    fn plan_by_time(&mut self, config: &TcpConfig, now: Time, acked: u64, advanced: bool) {
        let Some(ledger) = &mut self.ledger else { return };
        if self.phase == Phase::FastRecovery && !config.features.models_path {
            let window = self.window.size as u64;
            self.inflation = ledger.flight_in_recovery(window, acked, advanced) as i32 - window as i32;
        } else if self.phase == Phase::Open && advanced {
            ledger.arm_probe(config, now, self.rto.smoothed, self.timer);
        }
    }

    fn enter_fast_recovery(&mut self, config: &TcpConfig, now: Time) {
        // One reduction for the marks and losses of one window (RFC 3168 §6.1.2), unless marks are routine.
        if self.reduced_for != Some(Cause::Mark)
            || self.unacked >= self.reduced_at
            || config.features.counts_marks
        {
            self.reduce(config, now, Cause::Loss, self.high - self.unacked, false);
        }
        (self.phase, self.recover) = (Phase::FastRecovery, self.high);
        self.timer = now + self.rto.timeout;
    }

    /// RFC 3168 §6.1.2.
    fn on_echo(&mut self, config: &TcpConfig, now: Time, outstanding: u64) {
        if self.unacked <= self.reduced_at && self.reduced_for.is_some() {
            return;
        }
        if self.window.size < 2.0 && !config.features.counts_marks {
            // The window cannot halve again, so the rate does: wait out the timer, twice as long each time in a row.
            (0..self.holds).for_each(|_| self.rto.back_off());
            (self.timer, self.holding) = (now + self.rto.timeout, true);
            self.holds = (self.holds + 1).min(16);
        }
        self.reduce(config, now, Cause::Mark, outstanding, false);
    }

    fn reduce(&mut self, config: &TcpConfig, now: Time, cause: Cause, outstanding: u64, repeated: bool) {
        let used_all = self.blocked != BlockedBy::Application || outstanding >= self.window.size as u64;
        let used_window = if used_all { self.window.size } else { outstanding as f64 };
        self.control.on_congestion(&mut self.window, &Congestion { now, cause, used_window, repeated });
        self.bound_window(config);
        (self.reduced_at, self.reduced_for) = (self.high, Some(cause));
        self.send_cwr = config.ecn.is_capable();
    }

    #[inline]
    fn bound_window(&mut self, config: &TcpConfig) {
        self.window.size = self.window.size.max(1.0).min(config.max_window as f64);
    }
}
