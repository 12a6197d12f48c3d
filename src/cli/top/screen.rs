//! The screen of `vpnrr top`. A wide terminal has the VPNs and the threads beside the neighbours, a narrow one below.

use std::cmp::Reverse;

use indicatif::BinaryBytes;
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Block, Paragraph, RenderDirection, Row, Sparkline, Table};
use unicode_width::UnicodeWidthStr;

use super::Look;
use super::rates::{Rate, Rates, Sample};
use crate::cli::show::neighbors::state;
use crate::cli::table::{age, plain};
use crate::control::view::Brief;

const WIDE: u16 = 150;
const SIDE: u16 = 46;
const GAP: usize = 2;

/// Each with its heading, and how soon it gives way in a narrow terminal.
const COLUMNS: [(&str, u8); 10] = [
    ("Neighbour", 0),
    ("State", 0),
    ("For", 3),
    ("Received", 1),
    ("Sent", 1),
    ("Backlog", 0),
    ("UPDATEs/s", 0),
    ("B/s in", 4),
    ("B/s out", 2),
    ("Note", 5),
];

const NOTE: usize = COLUMNS.len() - 1;

#[derive(Clone, Copy)]
enum Order {
    /// Those with a problem, then by backlog, then by rate.
    Attention,
    Rate,
    Received,
    Address,
}

pub struct Screen {
    rates: Rates,
    order: Order,
    first_row: usize,
    /// Why the latest look has failed.
    failure: Option<String>,
}

impl Screen {
    pub fn new(rates: Rates) -> Self {
        Self { rates, order: Order::Attention, first_row: 0, failure: None }
    }

    pub fn take(&mut self, look: Look) {
        self.failure = look.as_ref().err().map(plain);
        if let Ok((activity, taken)) = look {
            self.rates.take(activity, taken);
        }
    }

    pub fn change_order(&mut self) {
        self.first_row = 0;
        self.order = match self.order {
            Order::Attention => Order::Rate,
            Order::Rate => Order::Received,
            Order::Received => Order::Address,
            Order::Address => Order::Attention,
        };
    }

    pub fn scroll(&mut self, rows: isize) {
        self.first_row = self.first_row.saturating_add_signed(rows);
    }

    pub fn draw(&mut self, frame: &mut Frame<'_>) {
        let tall = frame.area().height >= 32;
        let parts = [Length(2), Length(if tall { 7 } else { 4 }), Fill(1), Length(1)];
        let [head, sparklines, body, foot] = Layout::vertical(parts).areas(frame.area());
        let (neighbors, [vpns, threads]) = if body.width >= WIDE {
            let [neighbors, side] = Layout::horizontal([Fill(1), Length(SIDE)]).areas(body);
            (neighbors, Layout::vertical([Fill(1); 2]).areas(side))
        } else {
            let [neighbors, below] = Layout::vertical([Fill(1), Length(if tall { 10 } else { 6 })]).areas(body);
            (neighbors, Layout::horizontal([Fill(1); 2]).areas(below))
        };
        frame.render_widget(self.head(), head);
        self.draw_sparklines(frame, sparklines);
        let hidden_problem = self.draw_neighbors(frame, neighbors);
        frame.render_widget(self.vpns(), vpns);
        frame.render_widget(self.threads(threads), threads);
        let keys = match hidden_problem {
            Some(problem) => Line::from(vec!["q quit   ".dim(), problem.red()]),
            None => Line::from("q quit   s order   arrows scroll").dim(),
        };
        frame.render_widget(self.failure.as_deref().map_or(keys, |failure| Line::from(failure).red().bold()), foot);
    }

    fn head(&self) -> Paragraph<'_> {
        let (summary, resident) = (&self.rates.activity.summary, self.rates.activity.resident_bytes);
        let identity = format!(
            "vpnrr {}, AS {}, router id {}, up {}",
            plain(&summary.version),
            summary.asn,
            summary.router_id,
            age(summary.uptime_seconds)
        );
        let alarms: u64 = summary.neighbors.iter().map(|neighbor| neighbor.alarms).sum();
        let memory = resident.map(|octets| format!(" Memory: {}.", BinaryBytes(octets))).unwrap_or_default();
        let counts = format!(
            "Paths: {}. Established: {} of {}. Alarms: {alarms}.{memory}",
            summary.paths,
            summary.established,
            summary.neighbors.len()
        );
        Paragraph::new(vec![Line::from(identity).bold(), Line::from(counts)])
    }

    fn draw_sparklines(&self, frame: &mut Frame<'_>, area: Rect) {
        type Series = (&'static str, Color, fn(&Sample) -> u64);
        let all: [Series; 4] = [
            ("UPDATEs/s", Color::Green, |sample| sample.rate.updates_received),
            ("B/s in", Color::Green, |sample| sample.rate.bytes_received),
            ("B/s out", Color::Cyan, |sample| sample.rate.bytes_sent),
            ("Backlog", Color::Yellow, |sample| sample.backlog),
        ];
        for ((name, color, read), area) in all.into_iter().zip(Layout::horizontal([Fill(1); 4]).areas::<4>(area)) {
            let values: Vec<_> =
                self.rates.samples.iter().rev().take(area.width.saturating_sub(2).into()).map(read).collect();
            let title = format!(" {name} {} ", values.first().map_or("-".to_owned(), |latest| short(*latest)));
            let peak = format!(" peak {} ", short(values.iter().copied().max().unwrap_or(0)));
            let block = Block::bordered().title(title).title_bottom(Line::from(peak).right_aligned());
            let sparkline = Sparkline::default().data(values).direction(RenderDirection::RightToLeft).fg(color);
            frame.render_widget(sparkline, block.inner(area));
            frame.render_widget(block, area);
        }
    }

    /// Gives the first problem on the screen, if there is no room for the notes.
    fn draw_neighbors(&mut self, frame: &mut Frame<'_>, area: Rect) -> Option<String> {
        let mut all: Vec<_> = self.rates.activity.summary.neighbors.iter().zip(&self.rates.neighbors).collect();
        let octets = |rate: &Rate| rate.bytes_received + rate.bytes_sent;
        let order = match self.order {
            Order::Attention => {
                all.sort_by_key(|(it, rate)| Reverse((it.problem.is_some(), it.alarms > 0, it.backlog, octets(rate))));
                "problems and backlogs first"
            }
            Order::Rate => {
                all.sort_by_key(|(_, rate)| Reverse((rate.updates_received, octets(rate))));
                "by rate"
            }
            Order::Received => {
                all.sort_by_key(|(it, _)| Reverse(it.received));
                "by paths received"
            }
            Order::Address => "by address",
        };
        let height = usize::from(area.height.saturating_sub(3));
        self.first_row = self.first_row.min(all.len().saturating_sub(height));
        let shown = &all[self.first_row..all.len().min(self.first_row + height)];
        let cells: Vec<_> = shown.iter().map(|(neighbor, rate)| cells(neighbor, rate)).collect();
        let columns = fitting_columns(&cells, area.width.saturating_sub(2).into());
        let rows = cells.iter().zip(shown).map(|(cells, (neighbor, _))| {
            Row::new(columns.iter().map(|(column, _)| cells[*column].as_str())).style(style(neighbor))
        });
        let range =
            format!(" {} to {} of {} ", shown.len().min(1) + self.first_row, self.first_row + shown.len(), all.len());
        let table = Table::new(rows, columns.iter().map(|(_, width)| Length(*width as u16)))
            .column_spacing(GAP as u16)
            .header(Row::new(columns.iter().map(|(column, _)| COLUMNS[*column].0)).bold())
            .block(
                Block::bordered()
                    .title(format!(" Neighbours, {order} "))
                    .title_bottom(Line::from(range).right_aligned()),
            );
        frame.render_widget(table, area);
        let problem = |(it, _): &(&Brief, _)| Some(plain(format!("{}: {}", it.neighbor_address, it.problem.as_ref()?)));
        shown.iter().find_map(problem).filter(|_| columns.iter().all(|(column, _)| *column != NOTE))
    }

    fn vpns(&self) -> Paragraph<'_> {
        let activity = &self.rates.activity;
        let lines = match activity.busiest.as_deref() {
            None => vec![Line::from("The history is switched off").dim()],
            Some([]) => vec![Line::from("No changes").dim()],
            Some(vpns) => vpns.iter().map(|vpn| Line::from(format!("{:>6}  {}", short(vpn.changes), vpn.rt))).collect(),
        };
        Paragraph::new(lines)
            .block(Block::bordered().title(format!(" Busiest RTs: changes in {} s ", activity.window_seconds)))
    }

    /// The busiest, where not all fit.
    fn threads(&self, area: Rect) -> Paragraph<'_> {
        let named = |kind: &'static str| move |(number, load): (usize, &f64)| (format!("{kind} {number}"), *load);
        let shards = self.rates.shards.iter().enumerate().map(named("Shard"));
        let mut threads: Vec<_> = shards.chain(self.rates.io_threads.iter().enumerate().map(named("I/O"))).collect();
        let title = if threads.len() > area.height.saturating_sub(2).into() {
            threads.sort_by(|first, second| second.1.total_cmp(&first.1));
            format!(" Busiest of {} threads ", threads.len())
        } else {
            " Threads ".to_owned()
        };
        let room = f64::from(area.width.saturating_sub(18));
        let line = |(name, load): (String, f64)| {
            let bar = "■".repeat((load * room).round() as usize);
            Line::from(vec![format!("{name:<9}{:>4.0} % ", load * 100.0).into(), bar.cyan()])
        };
        Paragraph::new(threads.into_iter().map(line).collect::<Vec<_>>()).block(Block::bordered().title(title))
    }
}

fn cells(neighbor: &Brief, rate: &Rate) -> [String; COLUMNS.len()] {
    let alarms = (neighbor.alarms > 0).then(|| format!("alarms: {}", neighbor.alarms));
    let notes: Vec<_> = [&neighbor.description, &neighbor.problem, &alarms].into_iter().flatten().map(plain).collect();
    [
        neighbor.neighbor_address.to_string(),
        state(neighbor),
        age(neighbor.state_seconds),
        short(neighbor.received),
        short(neighbor.sent),
        short(neighbor.backlog),
        short(rate.updates_received),
        short(rate.bytes_received),
        short(rate.bytes_sent),
        notes.join("; "),
    ]
}

fn style(neighbor: &Brief) -> Style {
    match neighbor {
        Brief { problem: Some(_), .. } => Style::new().red(),
        Brief { disabled_by: Some(_), .. } => Style::new().dim(),
        Brief { alarms: 0, backlog: 0, .. } => Style::new(),
        _ => Style::new().yellow(),
    }
}

/// The columns that fit whole, each with its width. Only the note is cut.
fn fitting_columns(rows: &[[String; COLUMNS.len()]], room: usize) -> Vec<(usize, usize)> {
    const SHORTEST_NOTE: usize = 12;
    // Numbers have room to grow, so that the columns stand still.
    let width =
        |column: usize| rows.iter().map(|row| row[column].width()).fold(COLUMNS[column].0.len().max(5), usize::max);
    let mut columns: Vec<_> = (0..NOTE).map(|column| (column, width(column))).chain([(NOTE, SHORTEST_NOTE)]).collect();
    let total = |columns: &[(usize, usize)]| columns.iter().map(|(_, width)| width + GAP).sum::<usize>() - GAP;
    while columns.len() > 1 && total(&columns) > room {
        let least_needed = (0..columns.len()).max_by_key(|index| COLUMNS[columns[*index].0].1);
        columns.remove(least_needed.unwrap_or(0));
    }
    let spare = room.saturating_sub(total(&columns));
    if let Some((NOTE, width)) = columns.last_mut() {
        *width += spare;
    }
    columns
}

/// In at most five characters, as in `9999`, `12.3k` or `456M`.
fn short(count: u64) -> String {
    if count < 10_000 {
        return count.to_string();
    }
    let mut value = count as f64;
    for unit in ["k", "M", "G", "T", "P"] {
        value /= 1000.0;
        if value < 999.5 {
            return format!("{value:.*}{unit}", usize::from(value < 99.95));
        }
    }
    format!("{:.0}E", value / 1000.0)
}
