//! The status in Prometheus's text format. Nothing is counted here, so no counter is shared between threads.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::registry::Registry;

use super::api::{Status, resident_bytes};
use super::view::{FamilyView, NeighborView, ShardView};
use crate::bfd::Discard;
use crate::wire::bfd::BfdState;

type Labels = Vec<(&'static str, String)>;
/// A metric's kind, its name between `vpnrr_` and any `_total`, its help, and how it is read from a view.
type Metric<View> = (MetricType, &'static str, &'static str, fn(&View) -> f64);

const OF_NEIGHBOR: &[Metric<NeighborView>] = &[
    (Gauge, "neighbor_up", "1 while the session is established", |it| it.session.is_some().into()),
    (Gauge, "neighbor_enabled", "0 while the file or an operator keeps it down", |it| it.is_wanted_up().into()),
    (Gauge, "neighbor_families", "Families with routes in its session", |it| it.routed_families() as f64),
    (Gauge, "neighbor_state_seconds", "Time since it came up or went down", |it| it.brief.state_seconds as f64),
    (Counter, "neighbor_established_transitions", "Sessions established", |it| it.established_transitions as f64),
    (Gauge, "neighbor_memberships", "RT memberships received", |it| it.brief.memberships as f64),
    (Gauge, "neighbor_orf_entries", "ORF entries received", |it| it.orf_entries as f64),
    (Gauge, "neighbor_backlog_paths", "Changes that wait for it to read", |it| it.brief.backlog as f64),
    (Gauge, "neighbor_queued_bytes", "Output not yet written", |it| it.queued_bytes as f64),
    (Gauge, "neighbor_memory_bytes", "Memory that it causes", |it| it.memory_bytes as f64),
    (Gauge, "neighbor_max_memory_bytes", "Its max-memory", |it| it.max_memory_bytes as f64),
    (Gauge, "neighbor_alarms", "Alarms raised and not cleared", |it| it.brief.alarms as f64),
    (Counter, "neighbor_received_updates", "UPDATE messages received", |it| it.updates_received as f64),
    (Counter, "neighbor_received_bytes", "Octets received", |it| it.bytes_received as f64),
    (Counter, "neighbor_sent_bytes", "Octets sent", |it| it.bytes_sent as f64),
];

const OF_FAMILY: &[Metric<FamilyView>] = &[
    (Gauge, "neighbor_received_paths", "Paths held from it", |it| it.received as f64),
    (Gauge, "neighbor_max_paths", "Its max-routes", |it| it.max_routes as f64),
    (Gauge, "neighbor_sent_paths", "Paths that it holds from us", |it| it.sent as f64),
];

const OF_BFD: &[Metric<NeighborView>] = &[
    (Gauge, "neighbor_bfd_up", "1 while its BFD session is up", |it| (it.brief.bfd_state == Some(BfdState::Up)).into()),
    (Counter, "neighbor_bfd_failures", "Failures that BFD has found", |it| it.bfd_failures as f64),
];

const OF_SHARD: &[Metric<ShardView>] = &[
    (Gauge, "shard_paths", "Paths in the shard", |it| it.paths as f64),
    (Counter, "shard_busy_seconds", "Time that the shard has worked", |it| it.busy_seconds),
    (Gauge, "shard_running_walks", "Walks under way", |it| it.walks_running as f64),
    (Counter, "shard_visited_routes", "Routes visited by finished walks and new import policies", |it| {
        it.routes_visited as f64
    }),
];

pub fn encode(status: Status) -> Result<String, fmt::Error> {
    let (mut registry, mut text) = (Registry::with_prefix("vpnrr"), String::new());
    registry.register_collector(Box::new(status));
    prometheus_text::encode(&mut text, &registry)?;
    Ok(text)
}

fn series(
    encoder: &mut DescriptorEncoder<'_>,
    (kind, name, help): (MetricType, &str, &str),
    samples: impl IntoIterator<Item = (impl AsRef<[(&'static str, String)]>, f64)>,
) -> fmt::Result {
    let mut metric = encoder.encode_descriptor(name, help, None, kind)?;
    for (labels, value) in samples {
        let labels = labels.as_ref();
        let mut sample = metric.encode_family(&labels)?;
        match kind {
            Counter => sample.encode_counter::<NoLabelSet, _, f64>(&value, None)?,
            _ => sample.encode_gauge(&value)?,
        }
    }
    Ok(())
}

fn table<View>(
    encoder: &mut DescriptorEncoder<'_>,
    metrics: &[Metric<View>],
    views: &[(Labels, &View)],
) -> fmt::Result {
    metrics.iter().try_for_each(|&(kind, name, help, read)| {
        series(encoder, (kind, name, help), views.iter().map(|(labels, view)| (labels, read(view))))
    })
}

impl Collector for Status {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        self.encode_reflector(&mut encoder)?;
        self.encode_neighbors(&mut encoder)?;
        self.encode_threads(&mut encoder)
    }
}

impl Status {
    fn encode_reflector(&self, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let summary = &self.summary;
        let identity = [("version", summary.version.clone()), ("router_id", summary.router_id.to_string())];
        series(encoder, (Gauge, "build_info", "Always 1"), [(identity, 1.0)])?;
        let plain = [
            ("uptime_seconds", "Time since the start", Some(summary.uptime_seconds)),
            ("resident_memory_bytes", "Resident memory of the process", resident_bytes()),
            ("neighbors", "Neighbours, with those that came through a range", Some(summary.neighbors.len() as u64)),
            ("rejected_paths", "Paths that import policies reject", Some(summary.rejected_paths)),
            ("established_neighbors", "Neighbours whose session is established", Some(summary.established as u64)),
        ];
        for (name, help, value) in plain {
            series(encoder, (Gauge, name, help), value.map(|value| ([], value as f64)))?;
        }
        series(encoder, (Counter, "upgrades", "Upgrades since the start"), [([], summary.upgrades as f64)])?;
        series(
            encoder,
            (Counter, "refused_connections", "Connections that were refused"),
            [([], summary.refused_connections as f64)],
        )?;
        let drops = self.refusals.md5.iter().map(|drops| ([("cause", drops.cause.clone())], drops.segments as f64));
        series(
            encoder,
            (Counter, "md5_dropped_segments", "TCP segments that the kernel has dropped, by cause"),
            drops,
        )?;
        let counts = [
            ("routes", "Routes in the table", &summary.routes_by_family),
            ("paths", "Paths in the table", &summary.paths_by_family),
        ];
        counts.into_iter().try_for_each(|(name, help, counts)| {
            let samples = counts.iter().map(|(family, count)| ([("family", family.to_string())], *count as f64));
            series(encoder, (Gauge, name, help), samples)
        })
    }

    fn encode_neighbors(&self, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let label = |neighbor: &NeighborView| vec![("neighbor", neighbor.brief.neighbor_address.to_string())];
        let with = |labels: &Labels, name, value: &str| [&labels[..], &[(name, value.to_owned())]].concat();
        let neighbors: Vec<_> = self.neighbors.iter().map(|neighbor| (label(neighbor), neighbor)).collect();
        let described = neighbors.iter().map(|(labels, it)| {
            let about = [
                ("peer_as", it.brief.peer_as.map(|asn| asn.to_string()).unwrap_or_default()),
                ("role", it.role.clone()),
                ("group", it.peer_group.clone().unwrap_or_default()),
                ("description", it.brief.description.clone().unwrap_or_default()),
            ];
            ([&labels[..], &about].concat(), 1.0)
        });
        series(encoder, (Gauge, "neighbor_info", "Always 1"), described)?;
        table(encoder, OF_NEIGHBOR, &neighbors)?;
        let with_bfd: Vec<_> = neighbors.iter().filter(|(_, it)| it.brief.bfd_state.is_some()).cloned().collect();
        table(encoder, OF_BFD, &with_bfd)?;
        let families = neighbors.iter().flat_map(|(labels, it)| {
            it.families.iter().map(|(family, view)| (with(labels, "family", family.name()), view))
        });
        table(encoder, OF_FAMILY, &families.collect::<Vec<_>>())?;
        let bad = neighbors.iter().flat_map(|(labels, it)| {
            it.bad_updates.iter().map(|(action, count)| (with(labels, "action", action), *count as f64))
        });
        series(encoder, (Counter, "neighbor_bad_updates", "Bad UPDATEs, by the action of RFC 7606"), bad)?;
        let ignored = neighbors.iter().flat_map(|(labels, it)| {
            it.ignored.iter().map(|(cause, count)| (with(labels, "cause", cause), *count as f64))
        });
        series(encoder, (Counter, "neighbor_ignored", "What was dropped, withheld or past a limit, by cause"), ignored)
    }

    fn encode_threads(&self, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let busy =
            self.io_busy.iter().enumerate().map(|(index, busy)| ([("thread", index.to_string())], busy.as_secs_f64()));
        series(encoder, (Counter, "io_busy_seconds", "Time that the I/O thread has worked"), busy)?;
        series(
            encoder,
            (Counter, "bfd_busy_seconds", "Time that the BFD thread has worked"),
            [([], self.bfd_busy.as_secs_f64())],
        )?;
        let causes = Discard::ALL.map(|discard| [("cause", discard.name().to_owned())]);
        let discarded = causes.into_iter().zip(self.bfd_discarded.iter().map(|count| *count as f64));
        series(encoder, (Counter, "bfd_discarded_packets", "BFD packets that were not taken, by cause"), discarded)?;
        let shards: Vec<_> = self.shards.iter().map(|view| (vec![("shard", view.shard.to_string())], view)).collect();
        table(encoder, OF_SHARD, &shards)?;
        let help = "Time from the start of a walk to its end, with the waits for a slow neighbour";
        let mut metric = encoder.encode_descriptor("shard_walk_seconds", help, None, MetricType::Histogram)?;
        for (labels, shard) in &shards {
            let mut histogram = metric.encode_family(labels)?;
            histogram.encode_histogram::<NoLabelSet>(shard.walk_seconds, shard.walks, &shard.walks_by_seconds, None)?;
        }
        Ok(())
    }
}
