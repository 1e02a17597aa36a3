//! A contact schedule: when a recorder's link is up.

use std::{ops::Range, path::Path, time::Duration};

use eyre::{Result, ensure};
use reprove_analysis::{
    input::{Size, TextFile},
    results::{Seconds, read_csv},
};
use serde::Deserialize;

/// Three days of a satellite's passes above 10° over a ground station.
const ORBITS: [(&str, &str); 3] = [
    ("cbers2-athens", include_str!("../data/orbit/cbers2-athens.csv")),
    ("cbers2-svalbard", include_str!("../data/orbit/cbers2-svalbard.csv")),
    ("starlink1008-athens", include_str!("../data/orbit/starlink1008-athens.csv")),
];
/// How long an orbit's gap is played by default: long enough for the recorder's sync to fail and back off.
const PLAYED_GAP: Duration = Duration::from_secs(4);

#[derive(Deserialize)]
struct Contact {
    start: Seconds,
    end: Seconds,
}

/// The periods in which a recorder's link is up, in order. There are at least two, with a gap after each but the last.
#[derive(Clone, Debug)]
pub struct Contacts {
    contacts: Vec<Range<Duration>>,
    /// A note on where the schedule is from and how it is played. `None` for the default schedule at the default pace.
    pub(super) provenance: Option<String>,
    /// How long each gap is really waited for, if the gaps are shortened.
    pub(super) played_gap: Option<Duration>,
}

impl Contacts {
    /// Reads a schedule, to be played `speed` times as fast.
    ///
    /// `path` is a CSV file of `start,end`, the name of a built-in orbit, or `None` for the default schedule. `gap`
    /// shortens every gap to that much real time. An orbit's gaps are shortened even without it.
    pub fn read(path: Option<&Path>, speed: u32, gap: Option<Duration>) -> Result<Self> {
        let orbit = ORBITS.into_iter().find(|(name, _)| path == Some(Path::new(name)));
        let file = match (orbit, path) {
            (Some((name, text)), _) => TextFile::built_in(name, text),
            (None, Some(path)) => TextFile::read_up_to(path, Size::Small)?,
            (None, None) => TextFile::built_in("contacts.csv", include_str!("../data/contacts.csv")),
        };
        let schedule = Self::parse(&file, speed)?;
        let played_gap = gap.or(orbit.map(|_| PLAYED_GAP));
        ensure!(
            played_gap.is_none() || speed == 1,
            "a schedule with shortened gaps keeps its own time, so it takes no --speed"
        );
        let is_default = path.is_none() && speed == 1 && gap.is_none();
        let provenance = (!is_default).then(|| schedule.describe(&file, speed, played_gap));
        Ok(Self { provenance, played_gap, ..schedule })
    }

    /// A note on which file the schedule is from and how it is played.
    fn describe(&self, file: &TextFile, speed: u32, played_gap: Option<Duration>) -> String {
        let name = file.name();
        let hash = file.digest().hex();
        let last_start_ms = self.contacts.last().map_or(0, |last| last.start.as_millis() as u64);
        let length = humantime::format_duration(Duration::from_millis(last_start_ms));
        let pace = match played_gap {
            None => format!("at speed {speed}"),
            Some(gap) => format!(
                "with each gap played for {} and each contact until its stages are anchored, and delays count the time \
                 that was skipped",
                humantime::format_duration(gap)
            ),
        };
        format!(
            "the contacts are those of {name} (SHA-256 {hash}) {pace}; the last starts after {length}, and does not end"
        )
    }

    fn parse(file: &TextFile, speed: u32) -> Result<Self> {
        let mut contacts = Vec::new();
        let mut last_end = None;
        for (line, Contact { start, end }) in read_csv(file)? {
            ensure!(start < end, file.error_at(line, "a contact must end after it starts"));
            ensure!(last_end < Some(start), file.error_at(line, "a contact must start after the last one ends"));
            last_end = Some(end);
            contacts.push(start.0 / speed.max(1)..end.0 / speed.max(1));
        }
        ensure!(contacts.len() > 1, "{} needs two contacts or more, so that there is a gap between them", file.name());
        Ok(Self { contacts, provenance: None, played_gap: None })
    }

    /// What happens when, in order. The link stays up after the last contact starts, since every gap must end.
    pub(super) fn events(&self) -> Vec<(Duration, Event)> {
        let mut events = Vec::new();
        for (index, contact) in self.contacts.iter().enumerate() {
            events.extend([(contact.start, Event::Connect), (contact.start, Event::Record)]);
            if let Some(next) = self.contacts.get(index + 1) {
                let into_gap = |quarters| contact.end + (next.start - contact.end) * quarters / 4;
                events.extend([(contact.end, Event::Disconnect), (into_gap(1), Event::Record)]);
                if index == 0 {
                    events.push((into_gap(2), Event::Restart));
                }
                events.push((into_gap(3), Event::Record));
            }
        }
        events
    }

    /// The start of the latest contact that has begun by `time`.
    pub(super) fn last_start_by(&self, time: Duration) -> Duration {
        self.contacts.iter().map(|contact| contact.start).rfind(|start| *start <= time).unwrap_or_default()
    }

    /// The longest time with no link, if `missed` contacts in a row fail.
    pub(super) fn longest_silence(&self, missed: usize) -> Duration {
        let span = (missed + 2).min(self.contacts.len());
        self.contacts.windows(span).map(|contacts| contacts[span - 1].start - contacts[0].end).max().unwrap_or_default()
    }

    /// How many stages the recorder records during the schedule.
    pub(super) fn stages(&self) -> usize {
        self.events().iter().filter(|(_, event)| *event == Event::Record).count()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    Connect,
    Disconnect,
    Record,
    /// The recorder's sync is killed and started again.
    Restart,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &'static str) -> Result<Contacts, String> {
        Contacts::parse(&TextFile::built_in("c.csv", text), 10).map_err(|error| error.to_string())
    }

    #[test]
    fn the_restart_falls_inside_the_first_gap() {
        use Event::*;
        let events = parse("end;start\n20;10\n90;60").unwrap().events();
        let events: Vec<_> = events.into_iter().map(|(at, event)| (at.as_secs(), event)).collect();
        assert_eq!(
            events,
            [
                (1, Connect),
                (1, Record),
                (2, Disconnect),
                (3, Record),
                (4, Restart),
                (5, Record),
                (6, Connect),
                (6, Record)
            ]
        );
    }

    #[test]
    fn a_decimal_comma_gives_the_same_schedule_and_a_thousands_separator_is_not_guessed_at() {
        let times = |text| parse(text).unwrap().events();
        assert_eq!(times("start;end\n0,5;2,00\n7;1,25E+01"), times("start,end\n0.5,2\n7,12.5"));
        assert!(
            parse("start;end\n0;1\n2;5,400")
                .unwrap_err()
                .starts_with("c.csv, line 3: column `end`: \"5,400\" could be")
        );
    }

    #[test]
    fn a_missed_contact_joins_the_gaps_on_either_side() {
        let contacts = parse("start,end\n0,10\n100,110\n130,140\n200,210").unwrap();
        assert_eq!([0, 1].map(|missed| contacts.longest_silence(missed).as_secs()), [9, 12]);
    }

    #[test]
    fn a_schedule_without_a_gap_is_refused() {
        assert_eq!(
            parse("start,end\n0,5\n5,9").unwrap_err(),
            "c.csv, line 3: a contact must start after the last one ends"
        );
        assert!(parse("start,end\n3,3").unwrap_err().contains("line 2") && parse("start,end\n0,5").is_err());
    }
}
