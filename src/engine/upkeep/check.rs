//! Verifying every checksum and invariant of a database. It computes no distance and writes nothing.

use std::hash::{BuildHasher, RandomState};
use std::ops::ControlFlow::Continue;

use super::Report;
use super::search_file::{check_search_file, check_search_file_opens};
use crate::Result;
use crate::engine::state::entries::encode_key;
use crate::engine::state::{Config, Stage, fingerprint, lists};
use crate::filter::Payload;
use crate::graph::Inspection;
use crate::node::Slot;
use crate::progress::{Meter, Task, Watcher};
use crate::store::{Access, Follower, Image, record_bytes};
use crate::vector::decode;

/// `follower` gives a way to read the database, with the access asked for.
pub(crate) fn check_files(
    config: &Config,
    follower: impl Fn(Access) -> Follower,
    report: &mut Report,
    watcher: &Watcher,
) -> Result<()> {
    let mut reader = follower(Access::Read);
    let mut opened = report.note(None, reader.latest_verified(watcher))?;
    if opened.is_none() {
        // There may be more to find.
        opened = report.note(None, follower(Access::Salvage).latest())?;
    }
    let Some((image, recovery)) = opened else { return Ok(()) };
    for error in recovery.damage {
        report.note::<()>(None, Err(error))?;
    }
    report.note(None, check_search_file_opens(&reader.directory))?;
    check_image(config, &image, report, watcher)
}

pub(crate) fn check_image(
    config: &Config,
    image: &Image,
    report: &mut Report,
    watcher: &Watcher,
) -> Result<()> {
    let state = image.state();
    let meter = &mut watcher.begin(Task::Check, Some(2 * state.items + 2 * u64::from(state.slots)))?;
    let items = check_items(config, image, report, meter);
    let has_items = report.note(None, items)?;
    let indexes = check_indexes(config, image, report, meter);
    report.note(None, indexes)?;
    let graph = check_graph(config, image, report, meter);
    let is_node = report.note(None, graph)?;
    report.note(None, check_search_file(config, image, meter))?;

    let mut dead_bytes = Some(0);
    for slot in (0..image.segment.slots()).map(Slot) {
        meter.advance(1)?;
        let has_item = has_items.as_ref().map(|has_items| has_items[slot.index()]);
        if let (Some(has_item), Some(is_node)) = (has_item, &is_node)
            && has_item != is_node[slot.index()]
        {
            report.add(
                image.tables_path(),
                None,
                format!("{slot} has {}", if has_item { "items but no list" } else { "a list but no item" }),
            );
        }
        if has_item != Some(true) {
            let length = report.note(None, image.segment.get(slot))?.map(<[u8]>::len);
            dead_bytes = dead_bytes.zip(length).map(|(sum, length)| sum + record_bytes(length) as u64);
        }
    }
    if let Some(found) = dead_bytes.filter(|&found| has_items.is_some() && found != image.state().dead_bytes)
    {
        report.add(
            image.tables_path(),
            None,
            format!("expected {} bytes of dead vectors, found {found}", image.state().dead_bytes),
        );
    }
    meter.finish()
}

/// Checks both entries of each item, its vector and the fingerprints. Returns, for each slot, whether it has an item.
fn check_items(config: &Config, image: &Image, report: &mut Report, meter: &mut Meter) -> Result<Vec<bool>> {
    let (entries, hasher) = (config.entries(image), RandomState::new());
    let mut has_items = vec![false; image.segment.slots() as usize];
    let (mut balance, mut prints) = (0u64, vec![None; has_items.len()]);
    entries.members(.., |slot, key, _| {
        has_items[slot.index()] = true;
        report.items += 1;
        balance = balance.wrapping_add(hasher.hash_one((&key, slot)));
        let vector = report.note(Some(&key), image.segment.get(slot))?;
        prints[slot.index()] = vector.map(fingerprint);
        if let Some(vector) = vector
            && !config
                .schema
                .encode(&decode(vector, config.schema.element))
                .is_ok_and(|stored| stored == vector)
        {
            report.add(
                image.segment.path(),
                Some(key),
                format!("the vector in {slot} is not one that the schema allows"),
            );
        }
        meter.advance(1).map(Continue)
    })?;
    entries.keys(None, |key, slot| {
        balance = balance.wrapping_sub(hasher.hash_one((&key, slot)));
        meter.advance(1).map(Continue)
    })?;
    if balance != 0 {
        report.add(
            image.tables_path(),
            None,
            "the keys and the members of the nodes do not mirror each other",
        );
    }
    entries.fingerprints(|print, slot| {
        if !has_items[slot.index()] || prints[slot.index()].is_some_and(|found| found != print) {
            report.add(
                image.tables_path(),
                None,
                format!("a fingerprint leads to {slot}, which has no such node"),
            );
        }
        meter.pulse()
    })?;
    if report.items != image.state().items {
        report.add(
            image.tables_path(),
            None,
            format!("expected {} items, found {}", image.state().items, report.items),
        );
    }
    Ok(has_items)
}

/// Holds each index's entries against the payloads.
fn check_indexes(config: &Config, image: &Image, report: &mut Report, meter: &mut Meter) -> Result<()> {
    let (entries, hasher) = (config.entries(image), RandomState::new());
    let mut balances: Vec<_> = entries
        .indexes()?
        .into_iter()
        .filter(|index| index.stage != Stage::Dropped)
        .map(|index| (index, 0u64))
        .collect();
    if balances.is_empty() {
        return Ok(());
    }
    entries.members(.., |slot, key, payload| {
        let (payload, stored) = (Payload::read(payload), encode_key(&key));
        for (index, balance) in balances.iter_mut().filter(|(index, _)| index.covers(&key)) {
            for value in payload.index_keys(&index.field) {
                *balance = balance.wrapping_add(hasher.hash_one((&value.0[..], slot, &stored[..])));
            }
        }
        meter.pulse().map(Continue)
    })?;
    for (index, mut balance) in balances {
        entries.indexed(index.number, None, |value, slot, key| {
            balance = balance.wrapping_sub(hasher.hash_one((value, slot, key)));
            meter.pulse().map(Continue)
        })?;
        if balance != 0 {
            report.add(
                image.tables_path(),
                None,
                format!("the index on {:?} does not agree with the payloads", index.field),
            );
        }
    }
    Ok(())
}

/// Returns, for each slot, whether it has a list.
fn check_graph(config: &Config, image: &Image, report: &mut Report, meter: &mut Meter) -> Result<Vec<bool>> {
    let complain = |detail| report.add(image.tables_path(), None, detail);
    let mut inspection = Inspection::new(
        config.schema.graph_settings(),
        image.state().levels,
        image.segment.slots() as usize,
        complain,
    );
    image.all_lists(|id, history| {
        if let Some(list) = lists::fold(image, id, &history)? {
            inspection.list(id, &list);
        }
        meter.advance(u64::from(id.level == 0))
    })?;
    Ok(inspection.finish())
}
