//! Columns within a width. Lines break only at spaces, so an address stays whole and can be copied.
//!
//! A table that is too wide loses its empty columns, and those with long texts wrap. If that is not enough, the gaps
//! shrink, or else each row goes on in further, indented lines.

use std::io::{self, IsTerminal};
use std::ops::Range;

use ratatui::crossterm::terminal;
use unicode_width::UnicodeWidthStr;

const GAP: usize = 2;
const INDENT: usize = 4;
/// No column is wrapped to less.
const NARROWEST: usize = 16;

/// `None` unless standard output is a terminal that knows it.
pub fn terminal_width() -> Option<usize> {
    if !io::stdout().is_terminal() {
        return None;
    }
    terminal::window_size().ok().map(|size| usize::from(size.columns)).filter(|columns| *columns > 0)
}

pub fn lay_out(rows: &[Vec<String>], limit: Option<usize>) -> String {
    let limit = limit.unwrap_or(usize::MAX);
    let mut columns: Vec<_> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).collect();
    let all = |column: usize| rows.iter().map(move |row| row.get(column).map_or("", String::as_str));
    let widest = |column: &usize| all(*column).map(str::width).max().unwrap_or(0);
    if rows.len() > 1 && total(&columns.iter().map(widest).collect::<Vec<_>>(), GAP) > limit {
        columns.retain(|column| all(*column).skip(1).any(|cell| !matches!(cell, "" | "-")));
    }
    let (count, cells) = (columns.len(), |place: usize| all(columns[place]));
    let mut widths: Vec<_> = (0..count).map(|column| cells(column).map(|it| it.width()).max().unwrap_or(0)).collect();
    let longest_word = |column| cells(column).flat_map(|it| it.split(' ')).map(str::width).max().unwrap_or(0);
    let least: Vec<_> = (0..count).map(|column| longest_word(column).max(NARROWEST).min(widths[column])).collect();
    let gap = if total(&least, GAP) > limit && total(&least, 1) <= limit { 1 } else { GAP };
    let bands = bands(&least, gap, limit);
    for band in &bands {
        narrow(&mut widths[band.clone()], &least[band.clone()], gap, limit.saturating_sub(indent(band.start)));
    }
    let mut lines = Vec::new();
    for row in rows {
        for band in &bands {
            let cells =
                band.clone().map(|column| (row.get(columns[column]).map_or("", String::as_str), widths[column]));
            add_lines(&mut lines, indent(band.start), gap, cells);
        }
    }
    lines.join("\n")
}

/// Further lines are indented.
pub fn paragraph(text: &str, limit: Option<usize>) -> String {
    let Some(limit) = limit else { return text.to_owned() };
    let first = wrap(text, limit)[0];
    let rest = text[first.len()..].trim_start();
    let further = wrap(rest, limit.saturating_sub(INDENT)).into_iter().filter(|line| !line.is_empty());
    further.fold(first.to_owned(), |text, line| format!("{text}\n{:INDENT$}{line}", ""))
}

fn indent(first_column: usize) -> usize {
    if first_column == 0 { 0 } else { INDENT }
}

fn total(widths: &[usize], gap: usize) -> usize {
    widths.iter().sum::<usize>() + gap * widths.len().saturating_sub(1)
}

/// The columns that share a line.
fn bands(least: &[usize], gap: usize, limit: usize) -> Vec<Range<usize>> {
    let mut bands: Vec<Range<usize>> = Vec::new();
    for column in 0..least.len() {
        match bands.last_mut() {
            Some(band) if indent(band.start) + total(&least[band.start..=column], gap) <= limit => band.end += 1,
            _ => bands.push(column..column + 1),
        }
    }
    bands
}

/// Takes from the widest columns that can give.
fn narrow(widths: &mut [usize], least: &[usize], gap: usize, limit: usize) {
    while total(widths, gap) > limit {
        let can_give = (0..widths.len()).filter(|column| widths[*column] > least[*column]);
        let Some(widest) = can_give.max_by_key(|column| widths[*column]) else { return };
        widths[widest] -= 1;
    }
}

fn add_lines<'a>(lines: &mut Vec<String>, indent: usize, gap: usize, cells: impl Iterator<Item = (&'a str, usize)>) {
    let cells: Vec<_> = cells.map(|(text, width)| (wrap(text, width), width)).collect();
    for number in 0..cells.iter().map(|(pieces, _)| pieces.len()).max().unwrap_or(0) {
        let mut line = " ".repeat(indent);
        for (pieces, width) in &cells {
            let piece = pieces.get(number).copied().unwrap_or_default();
            line.push_str(piece);
            line.extend(std::iter::repeat_n(' ', width.saturating_sub(piece.width()) + gap));
        }
        line.truncate(line.trim_end().len());
        if !line.is_empty() {
            lines.push(line);
        }
    }
}

fn wrap(text: &str, width: usize) -> Vec<&str> {
    let (mut pieces, mut rest) = (Vec::new(), text);
    while rest.width() > width {
        let spaces = rest.match_indices(' ').map(|(end, _)| end);
        let Some(end) = spaces.take_while(|end| rest[..*end].width() <= width).last() else { break };
        pieces.push(&rest[..end]);
        rest = &rest[end + 1..];
    }
    pieces.push(rest);
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_word_stays_whole_and_every_line_fits_that_can() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (columns, limit) = (random.usize(1..12), random.usize(44..200));
            let mut cell = || {
                let words = (0..random.usize(1..6)).map(|_| "x".repeat(random.usize(1..40)));
                words.collect::<Vec<_>>().join(" ")
            };
            let rows: Vec<Vec<_>> = (0..3).map(|_| (0..columns).map(|_| cell()).collect()).collect();
            let text = lay_out(&rows, Some(limit));
            assert!(text.lines().all(|line| line.width() <= limit), "{limit}:\n{text}");
            let sorted = |text: &str| {
                let mut words: Vec<_> = text.split_whitespace().map(str::len).collect();
                words.sort_unstable();
                words
            };
            assert_eq!(sorted(&text), sorted(&rows.concat().join(" ")));
        }
    }

    #[test]
    fn empty_columns_and_gaps_give_way_before_a_row_folds() {
        let rows = [["aaa", "empty", "bbb"], ["1", "-", "2"]].map(|row| row.map(str::to_owned).to_vec());
        assert_eq!([8, 7].map(|limit| lay_out(&rows, Some(limit))), ["aaa  bbb\n1    2", "aaa bbb\n1   2"]);
        assert_eq!(lay_out(&rows, Some(6)), "aaa\n    bbb\n1\n    2");
        assert_eq!(paragraph("one two three four", Some(9)), "one two\n    three\n    four");
    }

    #[test]
    fn without_a_limit_a_row_is_one_line() {
        let rows = [vec!["a".to_owned(), "b c".to_owned()], vec!["long one".to_owned(), String::new()]];
        assert_eq!(lay_out(&rows, None), "a         b c\nlong one");
    }
}
