//! What one Nexmark event says.
//!
//! The skew is the benchmark's. Half the bids are for one hot auction and the rest for one of the
//! last 100. Three in four bids, and auctions, are by one hot person and the rest by one of the last
//! 1,000. Who or what is hot changes after each 100 new ones. Padding brings a person to about 200
//! bytes, an auction to 500, and a bid to 100 without its channel and URL.

use std::ops::Range;

use super::EPOCH;
use crate::generator::random::{Random, letters};

const FIRST_ID: u64 = 1000;
const AUCTIONS_PER_EPOCH: u64 = 3;
const OPEN_AUCTIONS: u64 = 100;
const ACTIVE_PEOPLE: u64 = 1000;
/// How many new people or auctions it takes for another to become the hot one.
const HOT_SPELL: u64 = 100;
const CATEGORIES: Range<u64> = 10..15;
const CHANNELS: u64 = 10_000;

const HOT_CHANNELS: [&str; 4] = ["Google", "Facebook", "Baidu", "Apple"];
const STATES: [&str; 6] = ["AZ", "CA", "ID", "OR", "WA", "WY"];
const CITIES: [&str; 10] = [
    "Bend", "Boise", "Casper", "Eugene", "Fresno", "Oakland", "Phoenix", "Seattle", "Tacoma",
    "Tucson",
];
const FIRST_NAMES: [&str; 11] =
    ["Ada", "Bruno", "Chen", "Dara", "Emil", "Farah", "Goran", "Hana", "Ivo", "Jun", "Kofi"];
const LAST_NAMES: [&str; 9] =
    ["Abbot", "Berg", "Costa", "Diaz", "Evans", "Fujita", "Gupta", "Haddad", "Ito"];

/// A column of numbers.
#[derive(Clone, Copy)]
pub(super) enum Number {
    Person,
    Auction,
    Seller,
    Category,
    /// The auction that a bid is for.
    Lot,
    Bidder,
    Price,
    Reserve,
}

/// A column of text.
#[derive(Clone, Copy)]
pub(super) enum Text {
    Name,
    Email,
    Card,
    City,
    State,
    Item,
    Description,
    PersonPadding,
    AuctionPadding,
    BidPadding,
}

/// A column of text that follows from a bid's channel.
#[derive(Clone, Copy)]
pub(super) enum OfChannel {
    Name,
    Url,
}

impl OfChannel {
    /// The number of channels, the hot ones included.
    pub const COUNT: u64 = CHANNELS + HOT_CHANNELS.len() as u64;

    pub fn write(self, random: Random, channel: u64, out: &mut Vec<u8>) {
        match (self, channel.checked_sub(CHANNELS)) {
            (Self::Name, Some(hot)) => out.extend_from_slice(HOT_CHANNELS[hot as usize].as_bytes()),
            (Self::Name, None) => numbered(b"channel-", channel, out),
            (Self::Url, _) => Event::new(random, channel).url(out),
        }
    }
}

/// Independent random choices within one event. The order must never change.
#[derive(Clone, Copy)]
enum Draw {
    IsHotPerson,
    Person,
    IsHotLot,
    Lot,
    Category,
    Price,
    Margin,
    Lifetime,
    FirstName,
    LastName,
    Mailbox,
    Domain,
    Card,
    City,
    State,
    Item,
    Description,
    Channel,
    Padding,
    /// These are drawn for a channel, not for an event.
    HasChannelId,
    Directory,
    Subdirectory,
    Page,
}

pub(super) struct Event {
    random: Random,
    pub number: u64,
}

impl Event {
    pub fn new(random: Random, number: u64) -> Self {
        Self { random, number }
    }

    #[inline]
    pub fn number(&self, which: Number) -> u64 {
        // The newest of each up to this event, counted from 0. No auction asks before the first.
        let (person, place) = (self.number / EPOCH, self.number % EPOCH);
        let auction = || person * AUCTIONS_PER_EPOCH + place.min(AUCTIONS_PER_EPOCH) - 1;
        let hot = |newest: u64| FIRST_ID + newest / HOT_SPELL * HOT_SPELL;
        let recent = |draw, newest: u64, count| {
            FIRST_ID + self.draw(draw, (newest + 1).saturating_sub(count)..newest + 1)
        };
        match which {
            Number::Person => FIRST_ID + person,
            Number::Auction => FIRST_ID + auction(),
            Number::Category => self.draw(Draw::Category, CATEGORIES),
            Number::Lot if self.draw(Draw::IsHotLot, 0..2) > 0 => hot(auction()),
            Number::Lot => recent(Draw::Lot, auction(), OPEN_AUCTIONS),
            Number::Seller | Number::Bidder if self.draw(Draw::IsHotPerson, 0..4) == 0 => {
                recent(Draw::Person, person, ACTIVE_PEOPLE)
            }
            Number::Seller => hot(person),
            Number::Bidder => (hot(person) + 1).min(FIRST_ID + person),
            Number::Price => self.price(Draw::Price),
            Number::Reserve => self.price(Draw::Price) + self.price(Draw::Margin),
        }
    }

    /// For how many events an auction runs: on average until [`OPEN_AUCTIONS`] more have opened.
    pub fn lifetime(&self) -> u64 {
        self.draw(Draw::Lifetime, 0..2 * OPEN_AUCTIONS * EPOCH / AUCTIONS_PER_EPOCH)
    }

    #[inline]
    pub fn write(&self, which: Text, out: &mut Vec<u8>) {
        match which {
            Text::Name => {
                self.pick(Draw::FirstName, &FIRST_NAMES, out);
                out.push(b' ');
                self.pick(Draw::LastName, &LAST_NAMES, out);
            }
            Text::Email => {
                self.word(Draw::Mailbox, 3..8, out);
                out.push(b'@');
                self.word(Draw::Domain, 3..6, out);
                out.extend_from_slice(b".example");
            }
            Text::Card => {
                let mut digits = self.bits(Draw::Card);
                for place in 0..16 {
                    out.extend((place > 0 && place % 4 == 0).then_some(b' '));
                    out.push(b'0' + (digits % 10) as u8);
                    digits /= 10;
                }
            }
            Text::City => self.pick(Draw::City, &CITIES, out),
            Text::State => self.pick(Draw::State, &STATES, out),
            Text::Item => self.word(Draw::Item, 3..21, out),
            Text::Description => self.word(Draw::Description, 3..101, out),
            Text::PersonPadding => self.word(Draw::Padding, 105..160, out),
            Text::AuctionPadding => self.word(Draw::Padding, 310..470, out),
            Text::BidPadding => self.word(Draw::Padding, 54..83, out),
        }
    }

    /// Half the bids come through a hot channel. Those are numbered from [`CHANNELS`] up.
    pub fn channel(&self) -> u64 {
        let channel = self.draw(Draw::Channel, 0..2 * CHANNELS);
        if channel < CHANNELS { channel } else { CHANNELS + channel % HOT_CHANNELS.len() as u64 }
    }

    /// The URL of the channel that has this event's number. Most name it, unless it is hot.
    fn url(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(b"https://www.example.com/");
        for directory in [Draw::Directory, Draw::Subdirectory, Draw::Page] {
            self.word(directory, 3..6, out);
            out.push(b'/');
        }
        out.extend_from_slice(b"item.htm?query=1");
        if self.number < CHANNELS && self.draw(Draw::HasChannelId, 0..10) > 0 {
            numbered(b"&channel_id=", self.number, out);
        }
    }

    /// Cents, from one dollar to a million, with each doubling as likely as the next.
    fn price(&self, draw: Draw) -> u64 {
        let bits = self.bits(draw);
        let least = 100 << ((bits >> 32) % 20);
        least + (bits & u64::from(u32::MAX)) % least
    }

    fn pick(&self, draw: Draw, words: &[&str], out: &mut Vec<u8>) {
        out.extend_from_slice(words[self.draw(draw, 0..words.len() as u64) as usize].as_bytes());
    }

    #[inline]
    fn word(&self, draw: Draw, lengths: Range<u64>, out: &mut Vec<u8>) {
        letters(self.bits(draw), self.draw(draw, lengths) as usize, out);
    }

    #[inline]
    fn draw(&self, draw: Draw, range: Range<u64>) -> u64 {
        self.random.within(self.number, draw as u64, range)
    }

    #[inline]
    fn bits(&self, draw: Draw) -> u64 {
        self.random.bits(self.number, draw as u64)
    }
}

fn numbered(prefix: &[u8], number: u64, out: &mut Vec<u8>) {
    out.extend_from_slice(prefix);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}
