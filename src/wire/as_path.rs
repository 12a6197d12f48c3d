//! AS paths in their 4-octet form, and the conversions for peers without it (RFC 6793).

use super::Asn;

pub const SET: u8 = 1;
pub const SEQUENCE: u8 = 2;

#[derive(Clone, Copy, Debug)]
pub struct Segment<'a> {
    pub kind: u8,
    numbers: &'a [u8],
    width: usize,
}

impl<'a> Segment<'a> {
    pub fn numbers(self) -> impl ExactSizeIterator<Item = Asn> + 'a {
        let number = |octets: &[u8]| Asn(octets.iter().fold(0, |asn, octet| asn << 8 | u32::from(*octet)));
        self.numbers.chunks_exact(self.width).map(number)
    }

    pub fn is_confederation(self) -> bool {
        !matches!(self.kind, SET | SEQUENCE)
    }

    /// What the segment adds to the length of its path (RFC 4271, section 9.1.2.2; RFC 5065).
    fn weight(self) -> usize {
        match self.kind {
            SET => 1,
            SEQUENCE => self.numbers().len(),
            _ => 0,
        }
    }

    /// Writes the first `count` numbers in the 4-octet form.
    fn write(self, count: usize, out: &mut Vec<u8>) {
        out.extend([self.kind, count.min(self.numbers().len()) as u8]);
        out.extend(self.numbers().take(count).flat_map(|asn| asn.0.to_be_bytes()));
    }
}

#[derive(Clone, Copy, Debug)]
pub struct AsPath<'a> {
    bytes: &'a [u8],
    width: usize,
}

impl<'a> AsPath<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, width: 4 }
    }

    pub fn with_two_octets(bytes: &'a [u8]) -> Self {
        Self { bytes, width: 2 }
    }

    pub fn segments(self) -> impl Iterator<Item = Segment<'a>> {
        let (mut bytes, width) = (self.bytes, self.width);
        std::iter::from_fn(move || {
            let (&[kind, count], rest) = bytes.split_first_chunk()?;
            let (numbers, rest) = rest.split_at_checked(usize::from(count) * width)?;
            bytes = rest;
            Some(Segment { kind, numbers, width })
        })
    }

    /// RFC 7606, section 7.2, and no AS 0 (RFC 7607).
    pub fn is_well_formed(self) -> bool {
        let mut octets = 0;
        let all_valid = self.segments().all(|segment| {
            octets += 2 + segment.numbers.len();
            (1..=4).contains(&segment.kind) && !segment.numbers.is_empty() && segment.numbers().all(|asn| asn.0 != 0)
        });
        all_valid && octets == self.bytes.len()
    }

    pub fn length(self) -> usize {
        self.segments().map(Segment::weight).sum()
    }

    pub fn occurrences(self, asn: Asn) -> usize {
        self.segments().flat_map(Segment::numbers).filter(|number| *number == asn).count()
    }

    /// The AS whose MEDs compare with this path's; `None` stands for our own.
    pub fn neighbor(self) -> Option<Asn> {
        self.segments()
            .find(|segment| !segment.is_confederation())
            .filter(|first| first.kind == SEQUENCE)?
            .numbers()
            .next()
    }

    /// The path that an external peer is sent (RFC 4271, section 5.1.2).
    pub fn prepended(self, asn: Asn) -> Vec<u8> {
        let mut out = [&[SEQUENCE, 1][..], &asn.0.to_be_bytes()].concat();
        for (index, segment) in self.segments().filter(|segment| !segment.is_confederation()).enumerate() {
            if index == 0 && segment.kind == SEQUENCE && segment.numbers().len() < 255 {
                out[1] += segment.numbers().len() as u8;
                out.extend(segment.numbers);
            } else {
                segment.write(usize::MAX, &mut out);
            }
        }
        out
    }

    /// Undoes [`Self::prepended`].
    pub fn without_first(self) -> Vec<u8> {
        match *self.bytes {
            [SEQUENCE, 1, _, _, _, _, ref rest @ ..] => rest.to_vec(),
            [SEQUENCE, count @ 2..=u8::MAX, _, _, _, _, ref rest @ ..] => [&[SEQUENCE, count - 1], rest].concat(),
            _ => self.bytes.to_vec(),
        }
    }

    /// The 4-octet path from a 2-octet one and its AS4_PATH (RFC 6793, section 4.2.3).
    pub fn merged(self, as4_path: Option<AsPath<'_>>) -> Vec<u8> {
        let as4_path = as4_path.filter(|tail| (1..=self.length()).contains(&tail.length()));
        let mut missing = as4_path.map_or(usize::MAX, |tail| self.length() - tail.length());
        let mut out = Vec::new();
        for segment in self.segments() {
            if missing == 0 && !segment.is_confederation() {
                break;
            }
            segment.write(if segment.kind == SEQUENCE { missing } else { usize::MAX }, &mut out);
            missing = missing.saturating_sub(segment.weight());
        }
        for segment in as4_path.into_iter().flat_map(AsPath::segments).filter(|segment| !segment.is_confederation()) {
            segment.write(usize::MAX, &mut out);
        }
        out
    }

    /// The 2-octet AS_PATH, and the AS4_PATH if a number did not fit (RFC 6793, section 4.2.2).
    pub fn narrowed(self) -> (Vec<u8>, Option<Vec<u8>>) {
        let (mut narrow, mut wide, mut needs_wide) = (Vec::new(), Vec::new(), false);
        for segment in self.segments() {
            narrow.extend([segment.kind, segment.numbers().len() as u8]);
            narrow.extend(segment.numbers().flat_map(|asn| asn.two_octets().to_be_bytes()));
            if !segment.is_confederation() {
                needs_wide |= segment.numbers().any(|asn| asn.0 > 0xffff);
                segment.write(usize::MAX, &mut wide);
            }
        }
        (narrow, needs_wide.then_some(wide))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers(path: &[u8]) -> Vec<u32> {
        AsPath::new(path).segments().flat_map(Segment::numbers).map(|asn| asn.0).collect()
    }

    #[test]
    fn a_path_survives_a_two_octet_speaker_that_prepends_itself() {
        let (narrow, wide) = AsPath::new(&[2, 2, 0, 1, 0, 10, 0, 0, 0, 7]).narrowed();
        assert_eq!(narrow, [2, 2, 0x5b, 0xa0, 0, 7]);
        let received = [2, 3, 0, 9, 0x5b, 0xa0, 0, 7];
        let merged = AsPath::with_two_octets(&received).merged(wide.as_deref().map(AsPath::new));
        assert_eq!(numbers(&merged), [9, 65546, 7]);
    }

    #[test]
    fn an_as4_path_longer_than_the_path_is_ignored() {
        let merged = AsPath::with_two_octets(&[2, 1, 0, 9]).merged(Some(AsPath::new(&[2, 2, 0, 0, 0, 1, 0, 0, 0, 2])));
        assert_eq!(numbers(&merged), [9]);
    }

    #[test]
    fn prepending_to_a_set_or_a_full_sequence_starts_a_segment() {
        assert_eq!(AsPath::new(&[1, 1, 0, 0, 0, 7]).prepended(Asn(9)), [2, 1, 0, 0, 0, 9, 1, 1, 0, 0, 0, 7]);
        let full = [&[2, 255][..], &[1; 4 * 255]].concat();
        let prepended = AsPath::new(&full).prepended(Asn(9));
        assert!(AsPath::new(&prepended).is_well_formed());
        assert_eq!(AsPath::new(&prepended).length(), 256);
        assert_eq!(AsPath::new(&prepended).without_first(), full);
    }
}
